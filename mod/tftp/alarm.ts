/** A timer for a deadline that moves with every packet. The underlying timer is reset only for an earlier deadline. */
export class Alarm {
  #timer: ReturnType<typeof setTimeout> | undefined;
  #ringsAt = Infinity;
  #deadline = Infinity;

  constructor(readonly onDue: (now: number) => void) {}

  /** `deadline` is on the clock of `performance.now`. */
  set(deadline: number): void {
    this.#deadline = deadline;
    if (deadline >= this.#ringsAt) return;
    clearTimeout(this.#timer);
    this.#ringsAt = deadline;
    this.#timer = setTimeout(() => this.#ring(), Math.ceil(Math.max(0, deadline - performance.now())));
  }

  clear(): void {
    clearTimeout(this.#timer);
    this.#ringsAt = Infinity;
  }

  #ring(): void {
    const now = performance.now();
    this.#ringsAt = Infinity;
    if (now >= this.#deadline) this.onDue(now);
    else this.set(this.#deadline);
  }
}
