/** One download, from when it is asked for until it ends. */
export interface Job {
  /** A caller is waiting for it. Otherwise it is a prefetch. */
  isWanted: boolean;
  /** The size that the origin announced, if it has. */
  size?: number;
}

interface Place {
  readonly job: Job;
  /** When it last started. Undefined if it never has. */
  startedAt?: number;
  /** Doubles with each interruption. */
  trialMs: number;
  start(): void;
  stop: AbortController;
}

/** A file of this size gives way at once, without its trial. One of unknown size is ranked as if it had this size. */
const LARGE_BYTES = 256 << 20;

/**
 * Decides which downloads run. Prefetches get half of the connections at most, and wanted files go first.
 *
 * When every connection is in use, the half that started last take turns: each new file gets a short trial, which is
 * enough for a small one. A file that needs longer displaces a prefetch, or else a much larger file. An interrupted
 * download is resumed later, if its origin allows that.
 */
export class Schedule {
  /** The most prefetches at once, and the number of downloads that do not take turns. */
  readonly half: number;
  /** In order of starting. */
  readonly #running = new Set<Place>();
  /** In order of arrival. */
  readonly #waiting: Place[] = [];
  #interrupted: { readonly place: Place; readonly at: number } | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(readonly connections: number, readonly trialMs: number) {
    this.half = Math.ceil(connections / 2);
  }

  /** Runs `task` when its turn comes. If the signal aborts and the task then fails, it is run again later. */
  async run<T>(job: Job, task: (interrupted: AbortSignal) => Promise<T>): Promise<T> {
    const place: Place = { job, trialMs: this.trialMs, start(): void {}, stop: new AbortController() };
    while (true) {
      await new Promise<void>((resolve) => {
        place.start = resolve;
        this.#waiting.push(place);
        this.review();
      });
      try {
        return await task(place.stop.signal);
      } catch (error) {
        if (!place.stop.signal.aborted) throw error;
        place.stop = new AbortController();
        place.trialMs *= 2;
      } finally {
        this.#running.delete(place);
        this.review();
      }
    }
  }

  /** Call it when a job has become wanted, or its size known. */
  review(): void {
    clearTimeout(this.#timer);
    let next;
    while ((next = this.#next()) && this.#running.size < (next.job.isWanted ? this.connections : this.half)) {
      this.#waiting.splice(this.#waiting.lastIndexOf(next), 1);
      this.#running.add(next);
      next.startedAt = performance.now();
      next.start();
    }
    if (!next?.job.isWanted) return;
    this.#timer = setTimeout(() => this.review(), this.trialMs / 4);
    // One is interrupted at a time, unless it is slow to stop. Its end brings the next review.
    const { place, at } = this.#interrupted ?? {};
    if (place?.stop.signal.aborted && this.#running.has(place) && performance.now() - at! < this.trialMs / 4) return;
    const victim = this.#victimFor(next);
    this.#interrupted = victim && { place: victim, at: performance.now() };
    victim?.stop.abort();
  }

  /** Of those that have had no trial, the newest goes first: the machines that asked earlier may have given up. */
  #next(): Place | undefined {
    const untried = this.#waiting.findLast(({ job, startedAt }) => job.isWanted && startedAt === undefined);
    if (untried) return untried;
    const wanted = this.#waiting.filter(({ job }) => job.isWanted);
    return wanted.length > 0 ? wanted.reduce((a, b) => sizeOf(b) < sizeOf(a) ? b : a) : this.#waiting[0];
  }

  /**
   * A download that has had its trial displaces only a much larger one, so two cannot keep displacing each other. Those
   * of unknown size do, but for ever longer turns.
   */
  #victimFor(next: Place): Place | undefined {
    const running = [...this.#running].filter(({ stop }) => !stop.signal.aborted);
    const now = performance.now();
    const tried = running.slice(this.half)
      .filter(({ job, startedAt, trialMs }) => now - startedAt! >= trialMs || (job.size ?? 0) >= LARGE_BYTES);
    const largest = tried.reduce((a, b) => sizeOf(b) > sizeOf(a) ? b : a, tried[0]);
    if (next.startedAt === undefined) return largest;
    const prefetch = running.findLast(({ job }) => !job.isWanted);
    if (prefetch || !largest) return prefetch;
    const areUnknown = next.job.size === undefined && largest.job.size === undefined;
    return areUnknown || sizeOf(next) * 2 < sizeOf(largest) ? largest : undefined;
  }
}

function sizeOf({ job }: Place): number {
  return job.size ?? LARGE_BYTES;
}
