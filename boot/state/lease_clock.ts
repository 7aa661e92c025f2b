/** A smaller step is a time service at its ordinary work. */
const JUMP_MS = 60_000;
const REMEMBER_MS = 86_400_000;
const JUMPS_KEPT = 16;

/**
 * The time, for leases. Machines count their leases down by themselves, and after a jump nobody can say which reading
 * is right. So for a day both count: a lease ends by the earliest, and a new one is dated by the latest.
 */
export class LeaseClock {
  /** The wall clock less the steady one: now, and before each jump. */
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
