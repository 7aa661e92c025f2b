import { setTimeout as sleep } from "node:timers/promises";

const MOST_KEPT = 1 << 20;
const WAIT_MS = 1000;

/** What a fleet's code prints. It is held until the code has ended, and cut short, so that a loop cannot fill the log. */
export class Printed {
  #text = "";

  add(text: string): void {
    if (this.#text.length <= MOST_KEPT) this.#text += text;
  }

  async addAll(texts: AsyncIterable<string>): Promise<void> {
    for await (const text of texts) this.add(text);
  }

  /** Writes it to standard error, because standard output belongs to a command's results. */
  async show(): Promise<void> {
    if (!this.#text) return;
    const isCut = this.#text.length > MOST_KEPT;
    const text = isCut
      ? `${this.#text.slice(0, MOST_KEPT)}\n(the rest of the fleet's output is left out)\n`
      : this.#text;
    const write = async (bytes: Uint8Array): Promise<void> => {
      while (bytes.length > 0) bytes = bytes.subarray(await Deno.stderr.write(bytes));
    };
    // A log that nobody reads must not hold up the load.
    await Promise.race([write(new TextEncoder().encode(text)).catch(() => {}), sleep(WAIT_MS, 0, { ref: false })]);
  }
}
