// Shares a thread between work that must not wait, such as DHCP, and all other work. The other work runs in slices, and
// the sockets are read between two slices. The queue is global because the event loop is.
import process from "node:process";
import { setImmediate } from "node:timers";

const SLICE_MS = 10;
/** A busy Deno polls its sockets once in 61 rounds of the event loop. A timer forces a poll too, but idles for 2 ms. */
const ROUNDS_BETWEEN_SLICES = 64;

const waiting: (() => void)[] = [];
/** The position in `waiting` of the next task. `shift` would copy a long queue each time. */
let next = 0;
let sliceEnd = 0;
/** A task has been let through, and its work may not show on the clock yet. */
let isTaken = false;
let isScheduled = false;

/**
 * Call this before each piece of work that can wait, and await the result unless it is undefined. However many tasks
 * call it, together they hold the thread for one slice and one piece at most. They go on in order of arrival.
 */
export function turn(): Promise<void> | undefined {
  if (isTaken || isScheduled || isSliceOver()) return wait();
  take();
}

/** Like {@link turn}, for a task in the middle of long work. It may use the remainder of the slice. */
export function rest(): Promise<void> | undefined {
  return isSliceOver() ? wait() : undefined;
}

function isSliceOver(): boolean {
  return performance.now() >= sliceEnd;
}

function take(): void {
  isTaken = true;
  // A tick that is queued from a microtask runs once all microtasks have.
  queueMicrotask(freeSoon);
}

function freeSoon(): void {
  process.nextTick(free);
}

function free(): void {
  isTaken = false;
}

function wait(): Promise<void> {
  if (!isScheduled) setImmediate(release);
  isScheduled = true;
  return new Promise((resolve) => waiting.push(resolve));
}

/** Starts one task in each round, since only the clock can tell how much of the slice a task has used. */
function release(): void {
  if (isSliceOver()) return betweenSlices(ROUNDS_BETWEEN_SLICES);
  waiting[next++]();
  if (next * 2 >= waiting.length) {
    waiting.splice(0, next);
    next = 0;
  }
  isScheduled = waiting.length > 0;
  if (isScheduled) setImmediate(release);
  else take();
}

function betweenSlices(rounds: number): void {
  if (rounds > 0) return void setImmediate(betweenSlices, rounds - 1);
  sliceEnd = performance.now() + SLICE_MS;
  release();
}
