import { type LineTable, withLinesFrom } from "../lines.ts";
import { runInChild } from "../load/child.ts";
import type { Compilation, FileCompilation } from "./mod.ts";

/** What the child process sends. */
export interface IsolatedResult extends Compilation {
  readonly lines: LineTable;
}

/**
 * Compiles a fleet file for a running service, in a child process. It adds each file that it reads to `files`, even
 * when it fails. Throws `FleetError` if the fleet cannot be read, and the reason of `signal` as soon as that aborts.
 */
export async function compileIsolated(
  file: string,
  files: Set<string>,
  signal?: AbortSignal,
): Promise<FileCompilation> {
  const { compiled, faults, lines } = await runInChild("compile", file, files, { signal }) as IsolatedResult;
  return { compiled, faults, locate: (later) => withLinesFrom(lines, later, file) };
}
