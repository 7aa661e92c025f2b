/** Allows `burst` at once, and `perSecond` from then on. */
export class TokenBucket {
  #tokens: number;
  #at = performance.now();

  constructor(readonly burst: number, readonly perSecond: number) {
    this.#tokens = burst;
  }

  take(now: number = performance.now()): boolean {
    this.#tokens = Math.min(this.burst, this.#tokens + Math.max(0, now - this.#at) * this.perSecond / 1000);
    this.#at = now;
    if (this.#tokens < 1) return false;
    this.#tokens--;
    return true;
  }

  /** Undoes a `take`. */
  giveBack(): void {
    this.#tokens = Math.min(this.burst, this.#tokens + 1);
  }
}
