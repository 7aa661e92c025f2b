// Shares a thread between work that must not wait, such as DHCP, and all other work. The other work runs in slices, and
// the sockets are read between two slices. The queue is global because the event loop is.
import process from "node:process";
import { setImmediate } from "node:timers";

const SLICE_MS = 10;
/** A busy Deno polls its sockets once in 61 rounds of the event loop. A timer does not always make it poll sooner. */
const ROUNDS_TO_A_POLL = 64;

const waiting: { readonly size: number; readonly start: () => void }[] = [];
/** The position in `waiting` of the next task. `shift` would copy a long queue each time. */
let next = 0;
let sliceEnd = 0;
/** The summed size of the tasks that have just been let through, whose work may not show on the clock yet. */
let started = 0;
let isReleaseDue = false;

/**
 * Call this before each piece of work that can wait, and await the result unless it is undefined. However many tasks
 * call it, together they hold the thread for one slice and one piece at most. They go on in order of arrival.
 *
 * Tasks whose `size` adds up to 1 count as one piece and start together. Short ones run much faster that way.
 */
export function turn(size = 1): Promise<void> | undefined {
  if (next < waiting.length || started >= 1 || isSliceOver()) return wait(size);
  started += size;
  releaseSoon();
}

/** Like {@link turn}, for a task in the middle of long work. It may use the remainder of the slice. */
export function rest(): Promise<void> | undefined {
  return isSliceOver() ? wait(1) : undefined;
}

function isSliceOver(): boolean {
  return performance.now() >= sliceEnd;
}

function wait(size: number): Promise<void> {
  releaseSoon();
  return new Promise((start) => waiting.push({ size, start }));
}

/** A tick that is queued from a microtask runs once all microtasks have, and so once the tasks have done their piece. */
function releaseSoon(): void {
  if (!isReleaseDue) Promise.resolve().then(() => process.nextTick(release));
  isReleaseDue = true;
}

/** Starts one piece at a time, since only the clock can tell how much of the slice a piece has used. */
function release(): void {
  started = 0;
  if (next < waiting.length && isSliceOver()) return betweenSlices(ROUNDS_TO_A_POLL);
  isReleaseDue = false;
  for (; next < waiting.length && started < 1; next++) {
    started += waiting[next].size;
    waiting[next].start();
  }
  if (next * 2 >= waiting.length) {
    waiting.splice(0, next);
    next = 0;
  }
  if (started > 0) releaseSoon();
}

function betweenSlices(rounds: number): void {
  if (rounds > 0) return void setImmediate(betweenSlices, rounds - 1);
  sliceEnd = performance.now() + SLICE_MS;
  release();
}
