// One job for one worker, which reports each file that it reads as it goes.
import type { Fault } from "../fault.ts";
import { ReportedFiles } from "./reported_files.ts";

/** A value as JSON, or why there is none. */
export type Reply = { readonly json: string } | Failure;

interface Failure {
  readonly faults: readonly Fault[];
}

interface CallOptions extends WorkerOptions {
  readonly limit?: { readonly ms: number; readonly fault: Pick<Fault, "message" | "hint"> };
}

/** Starts the module at `url`, which calls {@link answerParent}. In the bundle, main.ts finds it by the worker's name. */
export async function askWorker<R extends Reply>(
  url: string,
  { limit, ...options }: CallOptions,
  job: unknown,
  files: Set<string>,
): Promise<R | Failure> {
  const worker = new Worker(url, { type: "module", ...options });
  const { promise, resolve } = Promise.withResolvers<R | Failure>();
  const timer = limit && setTimeout(() => resolve(failure(limit.fault)), limit.ms);
  worker.onmessage = ({ data }) => {
    if (data === "ready") worker.postMessage(job);
    else if ("file" in data) files.add(data.file);
    else resolve(data);
  };
  worker.onerror = (event) => {
    event.preventDefault();
    resolve(failure({ message: event.message }));
  };
  const reply = await promise;
  clearTimeout(timer);
  worker.terminate();
  return reply;
}

/** Does nothing unless this thread is the worker called `name`. */
export function answerParent<Job>(name: string, work: (job: Job, files: Set<string>) => Promise<Reply>): void {
  const scope = globalThis as unknown as Worker & { name?: string };
  if (scope.name !== name) return;
  const files = new ReportedFiles((file) => scope.postMessage({ file }));
  scope.onmessage = async ({ data }) => scope.postMessage(await work(data, files));
  scope.postMessage("ready");
}

function failure(fault: Pick<Fault, "message" | "hint">): Failure {
  return { faults: [{ severity: "error", path: [], ...fault }] };
}
