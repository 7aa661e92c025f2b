/** Runs asynchronous tasks one after another. A task that fails does not stop the next. */
export class Serial {
  #last: Promise<void> = Promise.resolve();

  run<T>(task: () => T | Promise<T>): Promise<T> {
    const result = this.#last.then(task);
    // Drop the value, so that the queue does not keep a large result in memory.
    this.#last = result.then(() => {}, () => {});
    return result;
  }

  /** Resolves when the tasks that are queued now have ended. */
  settled(): Promise<void> {
    return this.#last;
  }
}
