import type { FileCompilation } from "./mod.ts";

/** Compiles a fleet file for a running service. It adds each file that it reads to `files`, even when it fails. */
export async function compileIsolated(
  file: string,
  files: Set<string>,
  signal?: AbortSignal,
): Promise<FileCompilation> {
  signal?.throwIfAborted();
  return await (await import("./mod.ts")).compileFile(file, files);
}
