import { dirname } from "node:path";

/** Undefined for a file that is not there. */
export function readIfPresent(path: string): string | undefined {
  try {
    return Deno.readTextFileSync(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory) return undefined;
    throw error;
  }
}

/** After a crash the file holds its old text or the new, never a part. */
export async function replaceFile(path: string, text: string): Promise<void> {
  const draft = `${path}.new`;
  await Deno.writeTextFile(draft, text, { mode: 0o600 });
  await flush(draft);
  await Deno.rename(draft, path);
  await flush(dirname(path));
}

async function flush(path: string): Promise<void> {
  using file = await Deno.open(path);
  await file.sync();
}
