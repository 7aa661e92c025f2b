import { messageOf } from "../../mod/text/printable.ts";
import type { Part, Problems } from "./problems.ts";

export interface Listening {
  /** Set once it must be closed and opened again. */
  readonly failure?: Error;
  /** Why it does not work at the moment, if that is so. */
  check?(): Promise<string | undefined>;
  close(): void | Promise<void>;
}

/** Keeps one listener open, and reports each failure and recovery. Its owner calls `update` about once a second. */
export class KeptOpen<T extends Listening> {
  current: T | undefined;
  readonly #part: Part;
  #isClosed = false;

  /** `open` gives undefined when the listener cannot exist yet or at all, and that is no problem. */
  constructor(readonly problems: Problems, name: string, readonly open: () => T | undefined | Promise<T | undefined>) {
    this.#part = { name, kind: "service", isListener: true };
  }

  /** With `mustOpen`, a failure to open is thrown and not reported. */
  async update(mustOpen = false): Promise<void> {
    const { current } = this;
    if (current) {
      const problem = await current.check?.() ?? current.failure?.message;
      this.#report(problem && `${this.#part.name}: ${problem}`);
      if (!current.failure || this.#isClosed) return;
      this.current = undefined;
      await current.close();
    }
    try {
      this.current = await this.open();
      if (this.#isClosed) await this.close();
      this.#report(undefined);
    } catch (error) {
      if (mustOpen) throw error;
      this.#report(messageOf(error));
    }
  }

  /** Ends its problem too, with no event. The caller closes what it returns. */
  release(): T | undefined {
    const { current } = this;
    this.#isClosed = true;
    this.current = undefined;
    this.problems.note(this.#part, undefined);
    return current;
  }

  async close(): Promise<void> {
    await this.release()?.close();
  }

  #report(problem: string | undefined): void {
    if (!this.#isClosed) this.problems.report(this.#part, problem);
  }
}
