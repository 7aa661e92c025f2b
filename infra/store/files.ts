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

/** After a crash the file holds its old text or the new, never a part. A long text may come in pieces. */
export async function replaceFile(path: string, text: string | readonly string[]): Promise<void> {
  const draft = `${path}.new`;
  const [first = "", ...more] = typeof text === "string" ? [text] : text;
  await Deno.writeTextFile(draft, first, { mode: 0o600 });
  for (const piece of more) await Deno.writeTextFile(draft, piece, { append: true });
  await flush(draft);
  await Deno.rename(draft, path);
  await flush(dirname(path));
}

async function flush(path: string): Promise<void> {
  using file = await Deno.open(path);
  await file.sync();
}
