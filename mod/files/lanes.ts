// File calls run on Deno's pool of 32 threads, which the store needs too. A stalled network file system never gives a
// thread back, so each place may hold only a few.
import { dirname } from "node:path";

const CALLS_AT_ONCE = 4;
/** Longer than firmware waits for a file. */
const GIVE_UP_MS = 30_000;
const REPORT_MS = 5000;

/** A file system has not answered any call for a long time. */
export class StalledError extends Error {
  override name = "StalledError";
}

interface Call {
  readonly path: string;
  readonly since: number;
}

interface Waiter {
  start(): void;
  refuse(error: Error): void;
}

/** The file calls of one place, such as a folder or a device. */
export class Lane {
  /** Oldest first. */
  readonly #running = new Set<Call>();
  readonly #waiting = new Set<Waiter>();
  #endedAt = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(readonly giveUpMs: number = GIVE_UP_MS) {}

  /** Runs `call` when a thread is free. If the place has stalled, it throws {@link StalledError} without running it. */
  run<T>(path: string, call: () => Promise<T>): Promise<T> {
    return this.#enqueue(path, call, true);
  }

  /** Like {@link run}, for a call that frees something. It waits for as long as it takes. */
  runAnyway<T>(path: string, call: () => Promise<T>): Promise<T> {
    return this.#enqueue(path, call, false);
  }

  /** Says so if a call has been running for `ms`. */
  stall(ms: number = REPORT_MS): string | undefined {
    const [oldest] = this.#running;
    if (!oldest || performance.now() - oldest.since < ms) return undefined;
    return `the file system that holds ${oldest.path} does not answer`;
  }

  #enqueue<T>(path: string, call: () => Promise<T>, mayRefuse: boolean): Promise<T> {
    if (this.#running.size < CALLS_AT_ONCE) return this.#start(path, call);
    return new Promise((resolve, reject) => {
      const waiter = {
        start: (): void => resolve(this.#start(path, call)),
        refuse: (error: Error): void => {
          if (mayRefuse && this.#waiting.delete(waiter)) reject(error);
        },
      };
      if (mayRefuse && this.#msLeft() <= 0) return reject(new StalledError(this.stall(0)));
      this.#waiting.add(waiter);
      this.#watch();
    });
  }

  async #start<T>(path: string, call: () => Promise<T>): Promise<T> {
    const running = { path, since: performance.now() };
    this.#running.add(running);
    try {
      return await call();
    } finally {
      this.#running.delete(running);
      this.#endedAt = performance.now();
      const [next] = this.#waiting;
      if (this.#waiting.delete(next)) next.start();
      if (this.#waiting.size === 0) this.#unwatch();
    }
  }

  /** How much longer the lane may go without finishing a call. */
  #msLeft(): number {
    const [oldest] = this.#running;
    return Math.max(oldest.since, this.#endedAt) + this.giveUpMs - performance.now();
  }

  #watch(): void {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      if (this.#msLeft() > 0) return this.#watch();
      const error = new StalledError(this.stall(0));
      for (const waiter of this.#waiting) waiter.refuse(error);
    }, this.#msLeft());
  }

  #unwatch(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}

/** Global, as the pool of threads is. */
const lanes = new Map<string, Lane>();

/** `place` names something that stalls as a whole, and there must be few such names. */
export function laneOf(place: string): Lane {
  let lane = lanes.get(place);
  if (!lane) lanes.set(place, lane = new Lane());
  return lane;
}

/** The lane of a file outside `root`. Its first two folders, such as `/mnt/nfs`, stand for its file system. */
export function laneAround(path: string): Lane {
  return laneOf(dirname(path).split("/", 3).join("/"));
}

/** Names a file system that has kept a call waiting for some seconds, if there is one. */
export function fileStall(): string | undefined {
  return lanes.values().map((lane) => lane.stall()).find(Boolean);
}
