// The main thread of the child process that loads a fleet. It leaves the work to workers, so that it is always free to
// watch the memory and end the process.
import { resolve } from "node:path";
import { messageOf } from "../../mod/text/printable.ts";
import { FleetError } from "../fault.ts";
import { confine } from "../load/confine.ts";
import { evaluateFleet } from "../load/evaluate.ts";
import { type Job, MARK, type Message, OVER_MEMORY } from "../load/protocol.ts";
import { ReportedFiles } from "../load/reported_files.ts";

const WATCH_MS = 10;

export async function runJob(job: Job): Promise<never> {
  confine();
  setInterval(() => {
    // Resident memory includes typed arrays and the TypeScript compiler, which a limit on V8's heap would miss.
    if (Deno.memoryUsage().rss > job.limits.megabytes * 2 ** 20) Deno.exit(OVER_MEMORY);
    if (Deno.ppid !== job.parent) Deno.exit(1);
  }, WATCH_MS);
  try {
    if (job.cwd) Deno.chdir(job.cwd);
  } catch {
    // A process may be started in a directory that it cannot enter. Only relative paths fail then.
  }
  const files = new ReportedFiles((file) => send(JSON.stringify({ file } satisfies Message)));
  try {
    const json = job.task === "evaluate"
      ? await evaluateFleet(resolve(job.file), files, job.limits.codeMs)
      : await (await import("./worker.ts")).compileInWorker(job, files);
    send(`{"result":${json}}`);
  } catch (error) {
    const faults = error instanceof FleetError
      ? error.faults
      : [{ severity: "error", path: [], message: messageOf(error), file: job.file } as const];
    send(JSON.stringify({ faults } satisfies Message));
  }
  Deno.exit(0);
}

function send(json: string): void {
  let bytes = new TextEncoder().encode(`${MARK}${json}\n`);
  while (bytes.length > 0) bytes = bytes.subarray(Deno.stdout.writeSync(bytes));
}
