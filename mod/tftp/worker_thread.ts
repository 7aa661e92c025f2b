import type { Content } from "../content/content.ts";
import { createBell, ringBell } from "../socket/epoll.ts";
import { libc } from "../socket/libc.ts";
import { printable } from "../text/printable.ts";
import type { Download, OnEnd, Running, Stage } from "./engine.ts";
import { type Order, QUEUED, type Report, type Setup, WAITING } from "./worker_protocol.ts";

const START_MS = 30_000;
const SLOTS = 65_536;
/** A working thread takes a turn at least once a second. One that takes none for three checks is waiting for a file. */
const STALL = { checkMs: 1000, checks: 3 } as const;
const STALLED = "the TFTP worker is waiting for a file system that does not answer";

export interface ThreadHooks {
  onDeath(reason: string): void;
  /** Called with a reason when the thread has stalled, and with none when it is ready or goes on again. */
  onHealth(stall: string | undefined): void;
}

/** The main thread's end of one TFTP worker. */
export class WorkerThread {
  readonly worker: Worker;
  readonly #setup: Setup;
  readonly #endings = new Map<number, OnEnd>();
  readonly #freeSlots: number[] = [];
  readonly #repeats: ((absorbed: boolean) => void)[] = [];
  readonly #users = new Map<string, number>();
  readonly #stopped = Promise.withResolvers<void>();
  readonly #starting: ReturnType<typeof setTimeout>;
  /** Orders that wait for the worker to be ready. */
  #early: Order[] | undefined = [];
  #alive = true;
  #watch: ReturnType<typeof setInterval> | undefined;
  #isStalled = false;
  /** Cancellations that the worker has not confirmed. If it stalls, their transfers are reported as ended. */
  readonly #cancelled = new Map<number, () => void>();

  constructor(spawn: () => Worker, readonly hooks: ThreadHooks) {
    const bell = createBell();
    let worker;
    try {
      worker = this.worker = spawn();
    } catch (error) {
      libc().close(bell);
      throw error;
    }
    this.#setup = {
      type: "setup",
      bell,
      posted: new Int32Array(new SharedArrayBuffer(4)),
      turns: new Int32Array(new SharedArrayBuffer(4)),
      progress: new Float64Array(new SharedArrayBuffer(SLOTS * 8)),
    };
    const fail = (cause: string): void => {
      const reason = `the TFTP worker failed: ${printable(cause)}`;
      hooks.onDeath(reason);
      this.#dispose();
      for (const end of this.#endings.values()) end({ outcome: "failed", reason }, true);
    };
    this.#starting = setTimeout(fail, START_MS, `it was not ready in ${START_MS / 1000} s`);
    worker.onmessage = ({ data }: MessageEvent<Report>) => {
      if (data.type === "ended") this.#endings.get(data.slot)?.(data.ending, data.unanswered);
      else if (data.type === "repeated") this.#repeats.shift()?.(data.absorbed);
      else if (data.type === "ready") this.#onReady();
      else this.#dispose();
    };
    worker.onerror = (event) => {
      event.preventDefault();
      fail(event.message);
    };
  }

  get idle(): boolean {
    return this.#endings.size === 0;
  }

  start({ route, terms, content }: Download, onEnd: OnEnd): Running {
    const slot = this.#freeSlots.pop() ?? this.#endings.size;
    if (slot >= SLOTS) throw new Error(`the TFTP worker cannot run more than ${SLOTS} transfers`);
    const { progress } = this.#setup;
    const inMemory = content.extents.some((extent) => extent instanceof Uint8Array);
    // The slot goes to another transfer afterwards, so its last value is kept here.
    let final: number | undefined;
    const end: OnEnd = (ending, unanswered) => {
      if (final !== undefined) return;
      final = progress[slot];
      onEnd(ending, unanswered);
    };
    progress[slot] = QUEUED;
    if (inMemory) this.#hold(content);
    this.#post({ type: "start", slot, route, terms, content: inMemory ? content.tag : content });
    this.#endings.set(slot, (ending, unanswered) => {
      this.#endings.delete(slot);
      this.#cancelled.delete(slot);
      this.#freeSlots.push(slot);
      if (inMemory) this.#drop(content.tag);
      end(ending, unanswered);
    });
    return {
      get sent(): number {
        return Math.max(0, final ?? progress[slot]);
      },
      get stage(): Stage {
        const mark = final ?? progress[slot];
        return mark === QUEUED ? "queued" : mark === WAITING ? "waiting" : "moving";
      },
      repeat: () =>
        new Promise((resolve) => {
          if (final !== undefined || this.#isStalled) return resolve(false);
          this.#repeats.push(resolve);
          this.#post({ type: "repeat", slot });
        }),
      cancel: (ending, message) => {
        if (final !== undefined) return;
        this.#post({ type: "cancel", slot, ending, message });
        if (this.#isStalled) queueMicrotask(() => end(ending));
        else this.#cancelled.set(slot, () => end(ending));
      },
      evict: (ending) => {
        if (final === undefined) this.#post({ type: "evict", slot, ending });
      },
    };
  }

  stop(): Promise<void> {
    this.#post({ type: "stop" });
    if (this.#isStalled) this.#dispose();
    return this.#stopped.promise;
  }

  #onReady(): void {
    const orders = this.#early ?? [];
    clearTimeout(this.#starting);
    this.#early = undefined;
    this.worker.postMessage(this.#setup);
    for (const order of orders) this.#post(order);
    let [turns, checks] = [0, 0];
    this.#watch = setInterval(() => {
      const now = Atomics.load(this.#setup.turns, 0);
      [turns, checks] = [now, now === turns && !this.idle ? checks + 1 : 0];
      if (this.#isStalled !== checks >= STALL.checks) this.#setStalled(!this.#isStalled);
    }, STALL.checkMs);
    this.hooks.onHealth(undefined);
  }

  /** The transfers of a stalled worker stay with it, but nothing on this thread waits for it. */
  #setStalled(isStalled: boolean): void {
    this.#isStalled = isStalled;
    this.hooks.onHealth(isStalled ? STALLED : undefined);
    if (!isStalled) return;
    for (const resolve of this.#repeats) resolve(false);
    for (const end of this.#cancelled.values()) end();
  }

  #hold(content: Content): void {
    const users = this.#users.get(content.tag) ?? 0;
    this.#users.set(content.tag, users + 1);
    if (users > 0) return;
    // Posting a view would copy the whole buffer behind it.
    const extents = content.extents.map((extent) =>
      extent instanceof Uint8Array && extent.length < extent.buffer.byteLength ? new Uint8Array(extent) : extent
    );
    this.#post({ type: "hold", content: { size: content.size, tag: content.tag, extents } });
  }

  #drop(tag: string): void {
    const users = this.#users.get(tag)! - 1;
    if (users > 0) return void this.#users.set(tag, users);
    this.#users.delete(tag);
    this.#post({ type: "drop", tag });
  }

  #post(order: Order): void {
    if (!this.#alive) return;
    if (this.#early) return void this.#early.push(order);
    // Count before posting. If the worker took an uncounted order, it would leave its loop with transfers still
    // running.
    Atomics.add(this.#setup.posted, 0, 1);
    this.worker.postMessage(order);
    ringBell(this.#setup.bell);
  }

  #dispose(): void {
    if (!this.#alive) return;
    this.#alive = false;
    clearTimeout(this.#starting);
    clearInterval(this.#watch);
    this.worker.terminate();
    // A stalled worker may still read the bell, so its number must not go to another file.
    if (!this.#isStalled) libc().close(this.#setup.bell);
    for (const resolve of this.#repeats.splice(0)) resolve(false);
    this.#stopped.resolve();
  }
}
