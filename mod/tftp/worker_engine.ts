import { assertSpareDescriptors } from "../socket/shortage.ts";
import { messageOf, printable } from "../text/printable.ts";
import type { Download, Engine, OnEnd, Running } from "./engine.ts";
import { spawnTftpWorker } from "./worker.ts";
import { WorkerThread } from "./worker_thread.ts";

/** An idle worker is stopped, and its memory given back. */
const IDLE_MS = 60_000;
/** The wait before a failed worker is started again. It doubles with each failure in a row. */
const RETRY_MS = { first: 1000, most: 60_000 } as const;

export interface WorkerEngineOptions {
  readonly spawnWorker?: () => Worker;
  /** Called with {@link WorkerEngine.failure} whenever that may have changed. */
  readonly onHealth?: (failure: string | undefined) => void;
}

/**
 * Runs downloads on a separate thread, so that they cannot delay DHCP. The thread starts with the first download, and
 * again after it has died. Several servers may share one engine.
 */
export class WorkerEngine implements Engine {
  /** Why the worker cannot be used at the moment. Servers then send from their own thread. */
  failure: string | undefined;
  #thread: WorkerThread | undefined;
  /** Stops an idle thread, or starts one after a failure. */
  #timer: ReturnType<typeof setTimeout> | undefined;
  #retryMs: number = RETRY_MS.first;

  constructor(readonly options: WorkerEngineOptions = {}) {}

  start(download: Download, onEnd: OnEnd): Running {
    clearTimeout(this.#timer);
    const thread = this.#thread ?? this.#spawn();
    if (!thread) throw new Error(this.failure);
    return thread.start(download, (ending, unanswered) => {
      if (ending.outcome === "done") this.#retryMs = RETRY_MS.first;
      this.#stopIfIdle();
      onEnd(ending, unanswered);
    });
  }

  /** Stops the thread. Call it once every transfer has ended. */
  async close(): Promise<void> {
    clearTimeout(this.#timer);
    const thread = this.#thread;
    this.#thread = undefined;
    await thread?.stop();
  }

  #spawn(): WorkerThread | undefined {
    try {
      assertSpareDescriptors("start a thread");
      const thread: WorkerThread = new WorkerThread(this.options.spawnWorker ?? spawnTftpWorker, {
        onDeath: (reason) => thread === this.#thread && this.#retryLater(reason),
        onHealth: (stall) => {
          if (thread !== this.#thread) return;
          this.#setFailure(stall);
          this.#stopIfIdle();
        },
      });
      return this.#thread = thread;
    } catch (error) {
      this.#retryLater(`the TFTP worker cannot start: ${printable(messageOf(error))}`);
    }
  }

  #retryLater(failure: string): void {
    this.#thread = undefined;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#spawn(), this.#retryMs);
    this.#retryMs = Math.min(2 * this.#retryMs, RETRY_MS.most);
    this.#setFailure(failure);
  }

  #stopIfIdle(): void {
    if (!this.#thread?.idle) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.close(), IDLE_MS);
  }

  #setFailure(failure: string | undefined): void {
    this.failure = failure;
    this.options.onHealth?.(failure);
  }
}
