/** `using clock = skipTime()`: `clock.skip(ms)` moves this thread's `performance.now` forward, but not its timers. */
export function skipTime() {
  const real = performance.now.bind(performance);
  let skipped = 0;
  performance.now = () => real() + skipped;
  return { skip: (ms) => skipped += ms, [Symbol.dispose]: () => delete performance.now };
}
