import { setImmediate } from "node:timers";

/**
 * Runs `work` on a clock that gains `ms` at each `tick()`. Gives its result, and the most ticks that fell between two
 * rounds of the event loop.
 */
export async function longestRun(ms, work) {
  let [ticks, run, longest, isOver] = [0, 0, 0, false];
  const now = performance.now.bind(performance);
  const watch = () => {
    run = 0;
    if (!isOver) setImmediate(watch);
  };
  watch();
  // The clock keeps its lead afterwards, since code under test may have noted the time.
  performance.now = () => now() + ticks * ms;
  const result = await Promise.try(work, () => void (ticks++, longest = Math.max(longest, ++run)))
    .finally(() => isOver = true);
  return { result, longest, ticks };
}
