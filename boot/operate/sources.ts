import { Serial } from "../../mod/collections/serial.ts";
import { stampOf } from "../../mod/content/mod.ts";
import { OpenWriters } from "../../mod/inotify/open_writers.ts";

/** File times come from a coarser clock than `Date.now()`. */
const CLOCK_SLACK_MS = 10;

export interface SourceTimes {
  /** How long all the files must have been unchanged to count as settled. */
  readonly settleMs: number;
  /** How long a file may fail to answer, or stay open for writing, before that is an {@link Sources.obstacle}. */
  readonly patienceMs: number;
}

/**
 * The files that a fleet is read from: whether they have changed, and whether they have settled. It compares what
 * `stat` says, because editors replace files, symbolic links get moved, and network file systems send no events.
 * The files may be on a stalled mount, so it has at most one call in flight.
 */
export class Sources {
  /** For each file, a text that changes whenever the file does. */
  readonly #stamps = new Map<string, string>();
  readonly #writers = new OpenWriters();
  readonly #looks = new Serial();
  #changedAt = -Infinity;
  /** When the last complete look began. The files are known to have been unchanged only until then. */
  #lookedAt = -Infinity;
  #asking: { file: string; since: number } | undefined;
  #openFile: string | undefined;
  #isClosed = false;

  constructor(readonly times: SourceTimes, readonly onChange: () => void) {}

  get isSettled(): boolean {
    return !this.#openFile && this.#lookedAt - this.#changedAt >= this.times.settleMs;
  }

  /** Why the files cannot be read, once that has lasted long enough to be worth reporting. */
  get obstacle(): string | undefined {
    const isLong = (since: number): boolean => performance.now() - since > this.times.patienceMs;
    if (this.#asking && isLong(this.#asking.since)) return `the file system of ${this.#asking.file} does not answer`;
    if (!this.#openFile || !isLong(this.#changedAt)) return undefined;
    return `a program has written to ${this.#openFile} and not closed it (SIGHUP loads it as it is)`;
  }

  /**
   * Looks at every file, and calls `onChange` for each that has changed. It also starts to follow the files in `read`.
   * One of those that is new counts as changed if it was written after `readAt`, a time by `Date.now()`.
   */
  look(read: Iterable<string> = [], readAt = Infinity): Promise<void> {
    return this.#inTurn(async () => {
      const began = performance.now();
      for (const file of new Set([...this.#stamps.keys(), ...read])) await this.#lookAt(file, readAt);
      this.#openFile = await this.#writers.find();
      this.#lookedAt = began;
    });
  }

  keepOnly(files: ReadonlySet<string>): void {
    this.#inTurn(() => {
      for (const file of new Set(this.#stamps.keys()).difference(files)) {
        this.#stamps.delete(file);
        this.#writers.delete(file);
      }
    });
  }

  /** Returns at once, since a call that is in flight may never end. */
  close(): void {
    this.#inTurn(() => {
      this.#isClosed = true;
      this.#writers.close();
    });
  }

  #inTurn(work: () => void | Promise<void>): Promise<void> {
    return this.#looks.run(() => this.#isClosed ? undefined : work());
  }

  async #lookAt(file: string, readAt: number): Promise<void> {
    this.#asking = { file, since: performance.now() };
    const info = await Deno.stat(file).catch(() => undefined);
    // The time of the last change of status also shows a copy that keeps the size and the modification time.
    const writtenAt = info?.ctime?.getTime() ?? 0;
    const [old, stamp] = [this.#stamps.get(file), info ? `${stampOf(info)} ${writtenAt}` : "absent"];
    if (stamp !== old) await this.#writers.add(file);
    this.#asking = undefined;
    if (stamp === old) return;
    this.#stamps.set(file, stamp);
    const age = old ? 0 : Math.max(0, Date.now() - writtenAt);
    this.#changedAt = Math.max(this.#changedAt, performance.now() - age);
    if (old || writtenAt > readAt - CLOCK_SLACK_MS) this.onChange();
  }
}
