import { parentPort, Worker } from "node:worker_threads";
import { assertSpareDescriptors } from "../socket/shortage.ts";
import { messageOf } from "../text/printable.ts";

/** An idle thread is stopped, and its memory given back. */
const IDLE_MS = 30_000;

/** Functions whose arguments and results are plain data. */
export type Jobs = Readonly<Record<string, (...args: never[]) => unknown>>;

export interface JobThreadOptions<J extends Jobs> {
  /** `import.meta.url` of the module that makes the `JobThread`. */
  readonly url: string;
  /** In the bundle every thread starts from `main.ts`, which must map this name to that module. */
  readonly name: string;
  readonly jobs: J;
  /** The classes that a job's errors keep, most specific first. Any other error becomes a plain `Error`. */
  readonly errors?: readonly (new (message: string) => Error)[];
}

type Order = readonly [id: number, job: string, args: unknown[]];
type Report = readonly [id: number, result: unknown, error?: { message: string; kind: number }];

/**
 * Runs a module's slow or blocking functions on a thread of their own, which starts with the first job. Make one at the
 * top level of that module. The thread loads the same module, and there this object takes the jobs.
 */
export class JobThread<J extends Jobs> {
  readonly #open = new Map<number, PromiseWithResolvers<unknown>>();
  #worker: Worker | undefined;
  #idle: ReturnType<typeof setTimeout> | undefined;
  #lastId = 0;

  constructor(readonly options: JobThreadOptions<J>) {
    if ((globalThis as { name?: string }).name === options.name) parentPort!.on("message", (order) => this.#do(order));
  }

  run<K extends keyof J & string>(job: K, ...args: Parameters<J[K]>): Promise<Awaited<ReturnType<J[K]>>> {
    return Promise.try(() => {
      const worker = this.#worker ??= this.#start();
      worker.postMessage([++this.#lastId, job, args] satisfies Order);
      worker.ref();
      clearTimeout(this.#idle);
      const outcome = Promise.withResolvers<unknown>();
      this.#open.set(this.#lastId, outcome);
      return outcome.promise as Promise<Awaited<ReturnType<J[K]>>>;
    });
  }

  #start(): Worker {
    const { url, name } = this.options;
    assertSpareDescriptors(`start the thread ${name}`);
    const worker = new Worker(new URL(url), { name });
    const fail = (cause: string): void => {
      if (this.#worker !== worker) return;
      this.#stop();
      for (const { reject } of this.#open.values()) reject(new Error(`the thread ${name} failed: ${cause}`));
      this.#open.clear();
    };
    return worker.on("message", (report) => this.#settle(report))
      .on("error", (error) => fail(messageOf(error)))
      .on("exit", () => fail("it ended"));
  }

  #settle([id, result, error]: Report): void {
    const outcome = this.#open.get(id);
    this.#open.delete(id);
    if (error) outcome?.reject(new (this.options.errors?.[error.kind] ?? Error)(error.message));
    else outcome?.resolve(result);
    if (this.#open.size > 0) return;
    // An idle thread must not keep a command from ending.
    this.#worker?.unref();
    Deno.unrefTimer(this.#idle = setTimeout(() => this.#stop(), IDLE_MS));
  }

  #stop(): void {
    this.#worker?.terminate();
    this.#worker = undefined;
  }

  async #do([id, job, args]: Order): Promise<void> {
    const { jobs, errors = [] } = this.options;
    try {
      parentPort!.postMessage([id, await jobs[job](...args as never[])] satisfies Report);
    } catch (error) {
      const kind = errors.findIndex((type) => error instanceof type);
      parentPort!.postMessage([id, undefined, { message: messageOf(error), kind }] satisfies Report);
    }
  }
}
