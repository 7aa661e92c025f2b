/** A smaller step is an ordinary NTP correction, and is not treated as a jump. */
const JUMP_MS = 60_000;
const REMEMBER_MS = 86_400_000;
const JUMPS_KEPT = 16;

/**
 * The time, for leases. After the system clock jumps, we cannot know whether the old or the new time is right. So for 24
 * hours a lease must have expired on both the old and the new clock, and a new lease is dated by the later of the two.
 */
export class LeaseClock {
  /** The wall clock minus the monotonic clock. `#earlier` has the same from before each recent jump. */
  #offset: number;
  #earlier: { readonly offset: number; readonly until: number }[] = [];
  #unreported = 0;

  constructor(readonly wall: () => number = Date.now, readonly steady: () => number = () => performance.now()) {
    this.#offset = wall() - steady();
  }

  earliest(): number {
    return this.#read(Math.min);
  }

  latest(): number {
    return this.#read(Math.max);
  }

  /** How far the clock has jumped since the last call, in milliseconds. */
  takeJump(): number {
    this.earliest();
    const jump = this.#unreported;
    this.#unreported = 0;
    return jump;
  }

  #read(pick: (a: number, b: number) => number): number {
    let time = this.wall();
    const steady = this.steady();
    const step = time - steady - this.#offset;
    if (Math.abs(step) > JUMP_MS) {
      this.#earlier = [...this.#earlier, { offset: this.#offset, until: steady + REMEMBER_MS }].slice(-JUMPS_KEPT);
      this.#unreported += step;
    }
    this.#offset += step;
    for (const { offset, until } of this.#earlier) if (steady < until) time = pick(time, Math.round(steady + offset));
    return time;
  }
}
