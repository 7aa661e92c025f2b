import { setImmediate } from "node:timers/promises";

const SLICE_MS = 10;

/** Calls `work` for each item, and lets the service answer machines in between. */
export async function forEachPaced<T>(items: Iterable<T>, work: (item: T) => void | Promise<void>): Promise<void> {
  let restedAt = performance.now();
  for (const item of items) {
    const result = work(item);
    if (result) await result;
    if (performance.now() - restedAt > SLICE_MS) restedAt = await setImmediate().then(() => performance.now());
  }
}
