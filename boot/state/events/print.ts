import { printable } from "../../../mod/text/printable.ts";
import type { ApiEvent, BootEvent } from "./event.ts";

const COLOURS = { info: "", warn: "\x1b[33m", error: "\x1b[31m" } as const;
/** The backlog is kept in pieces of this many characters, so that none takes long to encode. */
const PIECE = 64 << 10;
export const MAX_BACKLOG = 8 << 20;

/** One line for a terminal. */
export function formatEvent({ time, level, kind, host, mac, address, message }: ApiEvent, colour = false): string {
  const clock = new Date(time).toTimeString().slice(0, 8);
  const who = host ?? mac ?? address;
  const label = level === "info" ? "" : level === "warn" ? "warning: " : "error: ";
  const text = printable(`${kind.padEnd(7)} ${who ? `${who}  ` : ""}${label}${message}`);
  return colour ? `\x1b[2m${clock}\x1b[0m ${COLOURS[level]}${text}\x1b[0m` : `${clock} ${text}`;
}

/** JSON leaves DEL, the C1 controls and direction marks as they are, and a terminal would obey them. */
export function jsonLine(value: unknown): string {
  return JSON.stringify(value).replace(
    /[\x7f-\x9f\u200e\u200f\u2028-\u202e\u2066-\u2069]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** Writes events to standard output without ever waiting for it: a reader that stalls must not stop the boots. */
export class EventPrinter {
  readonly #backlog: string[] = [];
  #lost = 0;
  #lastLost: BootEvent | undefined;
  #writing: Promise<void> | undefined;

  constructor(readonly asJson: boolean, readonly output: Pick<typeof Deno.stdout, "write"> = Deno.stdout) {}

  print(event: BootEvent): void {
    if (this.#backlog.length * PIECE <= MAX_BACKLOG) return this.#add(event);
    this.#lost++;
    this.#lastLost = event;
  }

  async flush(): Promise<void> {
    await this.#writing;
  }

  #add(event: BootEvent): void {
    const line = (this.asJson ? jsonLine(event) : formatEvent(event, !Deno.noColor)) + "\n";
    const last = this.#backlog.length - 1;
    if (last >= 0 && this.#backlog[last].length < PIECE) this.#backlog[last] += line;
    else this.#backlog.push(line);
    this.#writing ??= this.#drain();
  }

  async #drain(): Promise<void> {
    await Promise.resolve();
    while (this.#backlog.length > 0) {
      let bytes = new TextEncoder().encode(this.#backlog.shift());
      this.#reportLoss();
      try {
        while (bytes.length > 0) bytes = bytes.subarray(await this.output.write(bytes));
      } catch {
        // With a closed pipe or a full disk the output is lost, but the service goes on.
      }
    }
    this.#writing = undefined;
  }

  #reportLoss(): void {
    if (!this.#lastLost) return;
    const { id, time } = this.#lastLost;
    const message = `standard output was not being read, and ${this.#lost} events were left out`;
    this.#add({ id, time, level: "warn", kind: "events", outcome: "suppressed", message, count: this.#lost });
    [this.#lost, this.#lastLost] = [0, undefined];
  }
}
