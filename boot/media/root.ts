import { join, sep } from "node:path";
import { type Content, fileContent } from "../../mod/content/mod.ts";
import type { ListingEntry } from "../../mod/tftp/listing.ts";
import { Refusal } from "../decide/refusal.ts";

/** These often hold credentials, and `root` may be someone's working folder. */
const NEVER_SERVED = new Set([".git", ".env", ".ssh"]);
const PRIVATE = "it is state, a key, a secret or the fleet's own source, and those are never served";
const MAX_PATH = 1024;

export class IsFolder extends Refusal {
  constructor() {
    super(404, "it is a folder");
  }
}

/** Splits a path that a client sent, after any decoding. Both kinds of slash separate segments; `..` is refused. */
export function splitPath(path: string): string[] {
  if (path.length > MAX_PATH) throw new Refusal(400, `the path is longer than ${MAX_PATH} characters`);
  if (path.includes("\0")) throw new Refusal(400, "the path holds a NUL character");
  const segments = path.split(/[/\\]/).filter((segment) => segment !== "" && segment !== ".");
  if (segments.includes("..")) throw new Refusal(403, 'the path holds "..", which could leave root');
  return segments;
}

export function assertNotPrivate(segments: readonly string[]): void {
  if (segments.some((name) => NEVER_SERVED.has(name))) throw new Refusal(403, PRIVATE);
}

export function realPath(path: string): string | undefined {
  try {
    return Deno.realPathSync(path);
  } catch (error) {
    if (error instanceof Deno.errors.PermissionDenied) throw new Refusal(403, "Bootloom's user may not read it");
    return undefined;
  }
}

export function isWithin(folder: string, path: string): boolean {
  return path === folder || path.startsWith(folder.endsWith(sep) ? folder : folder + sep);
}

/** The folder of boot files. No path or symbolic link is followed out of it. */
export class Root {
  /** `forbidden` gives the real paths of files and folders that are never served, even from inside. */
  constructor(readonly folder: string, readonly forbidden: () => readonly string[]) {}

  file(segments: readonly string[], foldCase = false): Content & { readonly path: string } {
    const path = this.#locate(segments, foldCase);
    const info = Deno.statSync(path);
    if (!info.isFile) throw info.isDirectory ? new IsFolder() : new Refusal(404, "it is not a regular file");
    return { ...fileContent(path, info), path };
  }

  /** The files of a folder that could be fetched, or undefined if the path is not a folder. */
  list(segments: readonly string[]): (ListingEntry & { readonly path: string })[] | undefined {
    const folder = this.#locate(segments, true);
    if (!Deno.statSync(folder).isDirectory) return undefined;
    return [...Deno.readDirSync(folder)].map(({ name }) => name).sort().flatMap((name) => {
      try {
        const path = this.#locate([...segments, name], true);
        const { isFile, size, mtime } = Deno.statSync(path);
        return isFile ? [{ name, path, size, modified: mtime ?? new Date(0) }] : [];
      } catch {
        return [];
      }
    });
  }

  #locate(segments: readonly string[], foldCase: boolean): string {
    // The folder itself may be a link that the operator moves from one release to the next.
    const top = realPath(this.folder);
    if (!top) throw new Refusal(404, `the root folder ${this.folder} does not exist`);
    const path = realPath(join(top, ...segments)) ?? (foldCase ? findFolded(top, segments) : undefined);
    if (!path) throw new Refusal(404, "there is no such file under root");
    if (!isWithin(top, path)) throw new Refusal(403, "it is a symbolic link that leads out of root");
    assertNotPrivate(path.slice(top.length).split(sep));
    if (this.forbidden().some((other) => isWithin(other, path))) throw new Refusal(403, PRIVATE);
    return path;
  }
}

/** Windows tools and some ROMs change the case of names. */
function findFolded(top: string, segments: readonly string[]): string | undefined {
  let path: string | undefined = top;
  for (const segment of segments) {
    if (!path || !isWithin(top, path)) return path;
    path = realPath(join(path, segment)) ?? foldedChild(path, segment.toLowerCase());
  }
  return path;
}

function foldedChild(folder: string, lowerCase: string): string | undefined {
  try {
    const [name] = [...Deno.readDirSync(folder)].map(({ name }) => name).filter((name) =>
      name.toLowerCase() === lowerCase
    ).sort();
    return name && realPath(join(folder, name));
  } catch {
    return undefined;
  }
}
