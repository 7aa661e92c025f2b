import { dirname } from "node:path";

/** Undefined for a file that is not there. */
export function readIfPresent(path: string): string | undefined {
  try {
    return Deno.readTextFileSync(path);
  } catch (error) {
    return ignoreAbsence(error);
  }
}

/** The result of an asynchronous file call, or undefined if the file is not there. */
export function ifPresent<T>(call: Promise<T>): Promise<T | undefined> {
  return call.catch(ignoreAbsence);
}

export async function isPresent(path: string): Promise<boolean> {
  return await ifPresent(Deno.lstat(path)) !== undefined;
}

function ignoreAbsence(error: unknown): undefined {
  if (error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory) return undefined;
  throw error;
}

/** After a crash the file holds its old content or the new, never a part. A long one may come in pieces. */
export async function replaceFile(path: string, content: string | readonly (string | Uint8Array)[]): Promise<void> {
  const draft = `${path}.new`;
  const pieces = (typeof content === "string" ? [content] : content).values()
    .map((piece) => typeof piece === "string" ? new TextEncoder().encode(piece) : piece);
  try {
    await Deno.writeFile(draft, ReadableStream.from(pieces), { mode: 0o600 });
    await flush(draft);
    await Deno.rename(draft, path);
  } catch (error) {
    // On a full disk, the draft would keep the last of the room.
    await Deno.remove(draft).catch(() => {});
    throw error;
  }
  await flush(dirname(path));
}

export async function flush(path: string): Promise<void> {
  using file = await Deno.open(path);
  await file.sync();
}
