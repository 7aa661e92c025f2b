import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { messageOf } from "../../mod/text/printable.ts";

/** The folder beside the bundle that `scripts/build --loaders` fills, and that a compiled program carries inside. */
export const EMBEDDED_FOLDER = "embedded-loaders";
/** A file in it that holds a hash of all the others. */
export const EMBEDDED_ID = "id";

const FOLDER = new URL(`${EMBEDDED_FOLDER}/`, import.meta.url);

/** Whether the program was built with its own copy of a packaged loader. It blocks, so it is for commands only. */
export function isLoaderEmbedded(packagedPath: string): boolean {
  return FOLDER.protocol === "file:" && existsSync(sourceOf(packagedPath));
}

/** A path on this machine for the program's own copy of a packaged loader, if it was built with one. */
export async function unpackEmbedded(packagedPath: string): Promise<string | undefined> {
  const source = sourceOf(packagedPath);
  if (FOLDER.protocol !== "file:" || !await exists(source)) return undefined;
  // Transfers read from a file descriptor. A file inside the binary has none, so unpack it to disk.
  const id = (await Deno.readTextFile(new URL(EMBEDDED_ID, FOLDER))).trim();
  const copy = join(cacheFolder(), "loaders", id, packagedPath);
  if (!await exists(copy)) await unpack(source, copy);
  return copy;
}

function sourceOf(packagedPath: string): URL {
  return new URL(`.${packagedPath}`, FOLDER);
}

function exists(path: string | URL): Promise<boolean> {
  return Deno.stat(path).then(() => true, () => false);
}

function cacheFolder(): string {
  const [own, shared, home] = ["CACHE_DIRECTORY", "XDG_CACHE_HOME", "HOME"].map((name) => Deno.env.get(name));
  return own || join(shared || (home ? join(home, ".cache") : "/var/cache"), "bootloom");
}

async function unpack(source: URL, copy: string): Promise<void> {
  const draft = `${copy}.${crypto.randomUUID()}`;
  try {
    await Deno.mkdir(dirname(copy), { recursive: true, mode: 0o700 });
    await Deno.writeFile(draft, await Deno.readFile(source));
    using file = await Deno.open(draft);
    await file.sync();
    await Deno.rename(draft, copy);
  } catch (error) {
    await Deno.remove(draft).catch(() => {});
    throw new Error(`cannot unpack a built-in loader: ${messageOf(error)}; set CACHE_DIRECTORY to a writable folder`);
  }
}
