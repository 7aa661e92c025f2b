/** Does nothing. `V8_FLAGS` in packaging/flags.ts keeps the heap small, without the pause of a forced collection. */
export function collectGarbageAfter(_hosts: number): Promise<void> {
  return Promise.resolve();
}
