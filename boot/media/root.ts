import { dirname, join, sep } from "node:path";
import { type Content, fileContent } from "../../mod/content/mod.ts";
import { type Lane, laneOf } from "../../mod/files/mod.ts";
import type { ListingEntry } from "../../mod/tftp/listing.ts";
import { Refusal } from "../decide/refusal.ts";
import { nameInAnyCase, namesIn } from "./folder_names.ts";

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

/** Undefined if there is nothing at `path`. */
export async function realPath(path: string): Promise<string | undefined> {
  try {
    return await Deno.realPath(path);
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
  readonly #lane: Lane;

  /** `forbidden` gives the files and folders that are never served, even from inside, by real path and by name. */
  constructor(readonly folder: string, readonly forbidden: () => Promise<ReadonlySet<string>>) {
    this.#lane = laneOf(`root ${folder}`);
  }

  async file(segments: readonly string[], foldCase = false): Promise<Content & { readonly path: string }> {
    const { path, info } = await this.#locate(segments, foldCase);
    if (!info.isFile) throw info.isDirectory ? new IsFolder() : new Refusal(404, "it is not a regular file");
    return { ...fileContent(path, info), path };
  }

  async isFolder(segments: readonly string[]): Promise<boolean> {
    return (await this.#locate(segments, true)).info.isDirectory;
  }

  /** The files of a folder that could be fetched, or undefined if the path is not a folder. */
  async list(segments: readonly string[]): Promise<(ListingEntry & { readonly path: string })[] | undefined> {
    const folder = await this.#locate(segments, true);
    if (!folder.info.isDirectory) return undefined;
    const entries = [];
    for (const name of await this.#lane.run(folder.path, () => namesIn(folder.path))) {
      const found = await this.#locate([...segments, name], true).catch(() => undefined);
      if (!found?.info.isFile) continue;
      entries.push({ name, path: found.path, size: found.info.size, modified: found.info.mtime ?? new Date(0) });
    }
    return entries;
  }

  async #locate(segments: readonly string[], foldCase: boolean): Promise<{ path: string; info: Deno.FileInfo }> {
    const forbidden = await this.forbidden();
    return await this.#lane.run(this.folder, async () => {
      // The folder itself may be a link that the operator moves from one release to the next.
      const top = await realPath(this.folder);
      if (!top) throw new Refusal(404, `the root folder ${this.folder} does not exist`);
      const path = await realPath(join(top, ...segments)) ?? (foldCase ? await findFolded(top, segments) : undefined);
      if (!path) throw new Refusal(404, "there is no such file under root");
      if (!isWithin(top, path)) throw new Refusal(403, "it is a symbolic link that leads out of root");
      assertNotPrivate(path.slice(top.length).split(sep));
      if (isWithinAny(forbidden, path) || forbidden.has(join(this.folder, ...segments))) {
        throw new Refusal(403, PRIVATE);
      }
      return { path, info: await Deno.stat(path) };
    });
  }
}

function isWithinAny(folders: ReadonlySet<string>, path: string): boolean {
  return folders.has(path) || dirname(path) !== path && isWithinAny(folders, dirname(path));
}

/** Windows tools and some ROMs change the case of names. */
async function findFolded(top: string, segments: readonly string[]): Promise<string | undefined> {
  let path: string | undefined = top;
  for (const segment of segments) {
    if (!path || !isWithin(top, path)) return path;
    path = await realPath(join(path, segment)) ?? await foldedChild(path, segment);
  }
  return path;
}

async function foldedChild(folder: string, segment: string): Promise<string | undefined> {
  try {
    const name = await nameInAnyCase(folder, segment);
    return name && await realPath(join(folder, name));
  } catch {
    return undefined;
  }
}
