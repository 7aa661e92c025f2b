// The worker of the child process that reads, parses and validates a fleet for the service.
import { FleetError } from "../fault.ts";
import { sectionsOf, tabulateLines, withLines, withLinesFrom } from "../lines.ts";
import { evaluateFleet } from "../load/evaluate.ts";
import type { Job } from "../load/protocol.ts";
import { answerParent, askWorker, type Reply } from "../load/worker_call.ts";
import type { IsolatedResult } from "./isolated.ts";

const COMPILE_WORKER = "bootloom-compile";

/** Gives an {@link IsolatedResult} as JSON. Throws `FleetError`. */
export async function compileInWorker(job: Job, files: Set<string>): Promise<string> {
  const reply = await askWorker<Reply>(import.meta.url, { name: COMPILE_WORKER }, job, files);
  if ("faults" in reply) throw new FleetError(withLines(reply.faults, job.file, ""));
  return reply.json;
}

answerParent(COMPILE_WORKER, async ({ file, limits }: Job, files): Promise<Reply> => {
  const { compileText } = await import("./mod.ts");
  try {
    const evaluate = async (path: string): Promise<unknown> =>
      JSON.parse(await evaluateFleet(path, files, limits.codeMs));
    const { compiled, faults, text } = await compileText(file, files, evaluate);
    const lines = tabulateLines(file, text, [...Object.keys(compiled.fleet), ...sectionsOf(faults)]);
    const result: IsolatedResult = { compiled, faults: withLinesFrom(lines, faults, file), lines };
    return { json: JSON.stringify(result) };
  } catch (error) {
    if (error instanceof FleetError) return { faults: error.faults };
    throw error;
  }
});
