// Work on a large fleet is done in slices, so that a service goes on answering machines meanwhile.
import { rest } from "../mod/collections/turns.ts";

/** Reading the clock costs as much as a small step, so read it only once in this many steps. */
const STEPS_PER_CLOCK_READ = 32;

/** Work that yields wherever it may be interrupted. */
export type Steps<T = void> = Generator<void, T, void>;

/** Does the work in one go. */
export function atOnce<T>(steps: Steps<T>): T {
  while (true) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** Does work of many small steps, and lets the service answer machines in between. */
export async function paced<T>(steps: Steps<T>): Promise<T> {
  for (let count = 1;; count++) {
    const step = steps.next();
    if (step.done) return step.value;
    const pause = count % STEPS_PER_CLOCK_READ === 0 && rest();
    if (pause) await pause;
  }
}

/** Calls `work` for each item, and lets the service answer machines in between. */
export async function forEachPaced<T>(items: Iterable<T>, work: (item: T) => void | Promise<void>): Promise<void> {
  for (const item of items) {
    const result = work(item);
    if (result) await result;
    const pause = rest();
    if (pause) await pause;
  }
}
