/** Few, because one step may be a filter over a long list. */
const STEPS_PER_CLOCK_READ = 4;

/**
 * One render that can stop between any two steps. Liquid renders with generators that yield further generators, and
 * each expects the inner one's result back. Its own driver recurses and cannot pause, so this one keeps a stack.
 */
export class LiquidRun {
  /** The last step's value. Once {@link advance} has returned true, it is the rendered text. */
  result: unknown;
  readonly #stack: Iterator<unknown, unknown, unknown>[];
  #hasFailed = false;

  constructor(render: Iterator<unknown, unknown, unknown>) {
    this.#stack = [render];
  }

  /** Takes steps until `performance.now()` passes `deadline`, and returns whether the render has ended. */
  advance(deadline: number): boolean {
    // Liquid formats two stack traces for each error, which takes ten times as long as a short render.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 0;
    try {
      return this.#step(deadline);
    } finally {
      Error.stackTraceLimit = stackTraceLimit;
    }
  }

  #step(deadline: number): boolean {
    const stack = this.#stack;
    for (let count = 1; stack.length > 0; count++) {
      if (count % STEPS_PER_CLOCK_READ === 0 && performance.now() > deadline) return false;
      const top = stack[stack.length - 1];
      try {
        const { value, done } = this.#hasFailed ? top.throw!(this.result) : top.next(this.result);
        this.#hasFailed = false;
        if (done) stack.pop();
        this.result = value;
        if (isGenerator(value)) stack.push(value);
      } catch (error) {
        stack.pop();
        if (stack.length === 0) throw error;
        this.#hasFailed = true;
        this.result = error;
      }
    }
    return true;
  }
}

function isGenerator(value: unknown): value is Generator {
  return typeof value === "object" && typeof (value as Partial<Generator> | null)?.next === "function";
}
