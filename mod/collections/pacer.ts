import { setImmediate } from "node:timers";

/**
 * Limits how many tasks start in each turn of the event loop, so that other sockets are read between them. When busy,
 * Deno polls for new input only about every 60th turn, so a turn should take well under a millisecond.
 */
export class Pacer {
  readonly #waiting: (() => void)[] = [];
  #started = 0;

  constructor(readonly perTurn: number) {}

  get waiting(): number {
    return this.#waiting.length;
  }

  /** Undefined when the task may start at once. Waiting tasks start in order of arrival. */
  turn(): Promise<void> | undefined {
    if (this.#started >= this.perTurn) return new Promise((resolve) => this.#waiting.push(resolve));
    if (this.#started++ === 0) setImmediate(() => this.#nextTurn());
  }

  #nextTurn(): void {
    const released = this.#waiting.splice(0, this.perTurn);
    this.#started = released.length;
    for (const resolve of released) resolve();
    if (released.length > 0) setImmediate(() => this.#nextTurn());
  }
}
