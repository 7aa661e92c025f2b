import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { messageOf } from "../../mod/text/printable.ts";

/** The folder beside the bundle that `scripts/build --loaders` fills, and that a compiled program carries inside. */
export const EMBEDDED_FOLDER = "embedded-loaders";
/** A file in it that holds a hash of all the others. */
export const EMBEDDED_ID = "id";

/** A path on this machine for the program's own copy of a packaged loader, if it was built with one. */
export function embeddedLoader(packagedPath: string): string | undefined {
  const folder = new URL(`${EMBEDDED_FOLDER}/`, import.meta.url);
  const source = new URL(`.${packagedPath}`, folder);
  if (folder.protocol !== "file:" || !existsSync(source)) return undefined;
  // Transfers read from a file descriptor. A file inside the binary has none, so unpack it to disk.
  const id = Deno.readTextFileSync(new URL(EMBEDDED_ID, folder)).trim();
  const copy = join(cacheFolder(), "loaders", id, packagedPath);
  if (!existsSync(copy)) unpack(source, copy);
  return copy;
}

function cacheFolder(): string {
  const [own, shared, home] = ["CACHE_DIRECTORY", "XDG_CACHE_HOME", "HOME"].map((name) => Deno.env.get(name));
  return own || join(shared || (home ? join(home, ".cache") : "/var/cache"), "bootloom");
}

function unpack(source: URL, copy: string): void {
  const draft = `${copy}.${crypto.randomUUID()}`;
  try {
    Deno.mkdirSync(dirname(copy), { recursive: true, mode: 0o700 });
    Deno.writeFileSync(draft, Deno.readFileSync(source));
    using file = Deno.openSync(draft);
    file.syncSync();
    Deno.renameSync(draft, copy);
  } catch (error) {
    if (existsSync(draft)) Deno.removeSync(draft);
    throw new Error(`cannot unpack a built-in loader: ${messageOf(error)}; set CACHE_DIRECTORY to a writable folder`);
  }
}
