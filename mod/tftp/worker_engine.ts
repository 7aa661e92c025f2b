import type { Content } from "../content/content.ts";
import { createBell, ringBell } from "../socket/epoll.ts";
import { libc } from "../socket/libc.ts";
import { printable } from "../text/printable.ts";
import type { Download, Engine, OnEnd, Running, Stage } from "./engine.ts";
import { spawnTftpWorker } from "./worker.ts";
import { type Order, QUEUED, type Report, type Setup, WAITING } from "./worker_protocol.ts";

const START_MS = 30_000;
const SLOTS = 65_536;
/** An idle worker is stopped, and its memory given back. */
const IDLE_MS = 60_000;

/**
 * Runs downloads on a separate thread, so that they cannot delay DHCP. The thread starts with the first download.
 * Several servers may share one engine.
 */
export class WorkerEngine implements Engine {
  /** Why the worker cannot be used. Servers then send from their own thread. */
  failure: string | undefined;
  #thread: Thread | undefined;
  #idle: ReturnType<typeof setTimeout> | undefined;

  constructor(readonly spawnWorker: () => Worker = spawnTftpWorker) {}

  start(download: Download, onEnd: OnEnd): Running {
    clearTimeout(this.#idle);
    const thread = this.#thread ??= this.#spawn();
    return thread.start(download, (ending, unanswered) => {
      if (thread.idle && thread === this.#thread) this.#idle = setTimeout(() => this.close(), IDLE_MS);
      onEnd(ending, unanswered);
    });
  }

  /** Stops the thread. Call it once every transfer has ended. */
  async close(): Promise<void> {
    clearTimeout(this.#idle);
    const thread = this.#thread;
    this.#thread = undefined;
    await thread?.stop();
  }

  #spawn(): Thread {
    try {
      return new Thread(this.spawnWorker(), (reason) => {
        this.failure = reason;
        this.#thread = undefined;
      });
    } catch (error) {
      this.failure = `the TFTP worker cannot start: ${printable(String(error))}`;
      throw new Error(this.failure);
    }
  }
}

class Thread {
  readonly #setup: Setup = {
    type: "setup",
    bell: createBell(),
    posted: new Int32Array(new SharedArrayBuffer(4)),
    progress: new Float64Array(new SharedArrayBuffer(SLOTS * 8)),
  };
  readonly #endings = new Map<number, OnEnd>();
  readonly #freeSlots: number[] = [];
  readonly #repeats: ((absorbed: boolean) => void)[] = [];
  readonly #users = new Map<string, number>();
  readonly #stopped = Promise.withResolvers<void>();
  readonly #starting: ReturnType<typeof setTimeout>;
  /** Orders that wait for the worker to be ready. */
  #early: Order[] | undefined = [];
  #alive = true;

  constructor(readonly worker: Worker, onFailure: (reason: string) => void) {
    const fail = (cause: string): void => {
      const reason = `the TFTP worker failed: ${printable(cause)}`;
      onFailure(reason);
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
    progress[slot] = QUEUED;
    if (inMemory) this.#hold(content);
    this.#post({ type: "start", slot, route, terms, content: inMemory ? content.tag : content });
    this.#endings.set(slot, (ending, unanswered) => {
      final = progress[slot];
      this.#endings.delete(slot);
      this.#freeSlots.push(slot);
      if (inMemory) this.#drop(content.tag);
      onEnd(ending, unanswered);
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
          if (final !== undefined) return resolve(false);
          this.#repeats.push(resolve);
          this.#post({ type: "repeat", slot });
        }),
      cancel: (ending, message) => {
        if (final === undefined) this.#post({ type: "cancel", slot, ending, message });
      },
      evict: (ending) => {
        if (final === undefined) this.#post({ type: "evict", slot, ending });
      },
    };
  }

  stop(): Promise<void> {
    this.#post({ type: "stop" });
    return this.#stopped.promise;
  }

  #onReady(): void {
    const orders = this.#early ?? [];
    clearTimeout(this.#starting);
    this.#early = undefined;
    this.worker.postMessage(this.#setup);
    for (const order of orders) this.#post(order);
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
    this.worker.terminate();
    libc().close(this.#setup.bell);
    for (const resolve of this.#repeats.splice(0)) resolve(false);
    this.#stopped.resolve();
  }
}
