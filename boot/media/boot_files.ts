import { existsSync } from "node:fs";
import { isAbsolute, join, resolve } from "node:path";
import { isUrl, rootOf } from "../../infra/compiled.ts";
import type { FleetIndex } from "../../infra/fleet_index.ts";
import type { BootFile } from "../../infra/types/mod.ts";
import { forPlatform, isByArch, type Platform } from "../../infra/values.ts";
import { CacheError, type DownloadCache, type Source } from "../../mod/cache/mod.ts";
import { LruMap } from "../../mod/collections/lru_map.ts";
import { type Content, fileContent, versionOf } from "../../mod/content/mod.ts";
import { detectLayout, type Image, type Layout, openImage } from "../../mod/iso/mod.ts";
import type { ListingEntry } from "../../mod/tftp/listing.ts";
import { Refusal } from "../decide/refusal.ts";
import { sourceUnder } from "./cache.ts";
import { type LoaderRole, type Packaged, packagedLoader, packagedModule, targetOf } from "./catalog.ts";
import { embeddedLoader } from "./embedded.ts";
import type { Part } from "./part.ts";
import { lockedFiles, privatePaths } from "./private_paths.ts";
import { assertNotPrivate, IsFolder, realPath, Root, splitPath } from "./root.ts";

export interface FileOptions {
  readonly stateDir?: string;
  readonly cache?: DownloadCache;
  /** Use what the cache has, and download nothing. */
  readonly offline?: boolean;
}

/** A file that is known by its URL, and that this command does not download. */
export class NotFetched extends Refusal {
  constructor() {
    super(503, "it has not been downloaded yet; run bootloom fetch");
  }
}

/** The fleet names no file for a loader, and the distribution's package is not installed. */
export class NotInstalled extends Refusal {
  constructor(reason: string) {
    super(404, reason);
  }
}

/** Finds one revision's boot files: under `root`, in the download cache, inside ISOs, and in the system's packages. */
export class BootFiles {
  /** Caches whether a loader contains a given text, so that the file is read only once. */
  readonly findings = new LruMap<string, boolean>(16);
  readonly #root: Root | string;
  readonly #images = new LruMap<string, { image: Image; layouts: Map<string, Layout> }>(16);
  readonly #locked: readonly string[];

  constructor(readonly index: FleetIndex, readonly options: FileOptions) {
    const root = rootOf(index.compiled);
    const forbidden = [...privatePaths(index.compiled), options.stateDir ?? []].flat();
    this.#root = isUrl(root) ? root : new Root(root, recent(() => forbidden.flatMap((path) => readable(path) ?? [])));
    this.#locked = lockedFiles(index.compiled);
  }

  /** A file that the fleet names. */
  async declared(file: BootFile): Promise<Content> {
    if (typeof file !== "string") return await this.#download(file);
    try {
      if (isUrl(file)) throw new Refusal(404, "a download is written as { url, sha256 }");
      if (isAbsolute(file)) throw new Refusal(404, "a boot file's path is relative to root");
      return await this.#underRoot(splitPath(file), false);
    } catch (error) {
      if (error instanceof Refusal) error.message = `${file}: ${error.message}`;
      throw error;
    }
  }

  /** A file that a client names. */
  async requested(segments: readonly string[], foldCase: boolean): Promise<Content> {
    const content = await this.#underRoot(segments, foldCase);
    if (this.#isLocked(content.path ?? segments.join("/"))) {
      throw new Refusal(403, "it belongs to a menu item that needs a login");
    }
    return content;
  }

  /** Whether only menu items behind a login use this file. It is then served only under a ticket, never by its path. */
  needsLogin(path: string): boolean {
    return this.#locked.includes(path);
  }

  list(segments: readonly string[]): ListingEntry[] | undefined {
    return typeof this.#root === "string"
      ? undefined
      : this.#root.list(segments)?.filter(({ path }) => !this.#isLocked(path));
  }

  hasFolder(segments: readonly string[]): boolean {
    try {
      return this.list(segments) !== undefined;
    } catch (error) {
      if (error instanceof Refusal) return false;
      throw error;
    }
  }

  async part({ file, inside }: Part): Promise<Content> {
    if (inside === undefined) return await this.declared(file);
    const content = (await this.#image(file)).image.find(inside);
    if (!content) throw new Refusal(404, "there is no such file in the ISO");
    return content;
  }

  async layout(iso: BootFile, arch: string): Promise<Layout> {
    const { image, layouts } = await this.#image(iso);
    if (!layouts.has(arch)) layouts.set(arch, detectLayout(image, arch));
    return layouts.get(arch)!;
  }

  /** Where a loader is: what the fleet names, or else the absolute path of the distribution's. */
  locateLoader(role: LoaderRole, platform: Platform): BootFile {
    const key = role === "ipxeNative" ? "ipxe" : role;
    const declared = this.#declaredLoader(key, platform);
    if (declared) return declared;
    const packaged = packagedLoader(role, platform);
    const advice = `name one in the fleet as loaders.${key}.${targetOf(platform)}`;
    if (!packaged) throw new NotInstalled(`no package has the loader ${key} for ${targetOf(platform)}; ${advice}`);
    return this.#installed(packaged, `, or ${advice}`);
  }

  /** A module lies beside the `pxelinux.0` that it was built with. */
  locateModule(name: string, platform: Platform): BootFile {
    const declared = this.#declaredLoader("pxelinux", platform);
    if (typeof declared === "string") return join(declared, "..", name);
    return this.#installed(packagedModule(name), "");
  }

  async loader(file: BootFile): Promise<Content> {
    if (typeof file !== "string" || !isAbsolute(file)) return await this.declared(file);
    if (!existsSync(file)) throw new Refusal(404, `${file}: there is no such file`);
    return fileContent(file);
  }

  /** A loader that is not declared per architecture applies to BIOS or to UEFI, by its file name, and never to both. */
  #declaredLoader(key: Exclude<LoaderRole, "ipxeNative">, platform: Platform): BootFile | undefined {
    const declared = this.index.fleet.loaders?.[key];
    if (isByArch(declared)) return (declared as Record<string, BootFile | undefined>)[targetOf(platform)];
    const file = forPlatform(declared, platform);
    const isForBios = key === "pxelinux" || /\.(k*pxe|0)$/.test(typeof file === "object" ? file.url : file ?? "");
    return isForBios === (platform.firmware === "bios") ? file : undefined;
  }

  #installed({ paths, package: name }: Packaged, advice: string): string {
    const path = paths.find(existsSync) ?? paths.map((path) => embeddedLoader(path)).find(Boolean);
    if (!path) throw new NotInstalled(`the loader ${paths[0]} is missing; install the package ${name}${advice}`);
    return path;
  }

  #underRoot(
    segments: readonly string[],
    foldCase: boolean,
  ): Promise<Content & { path?: string }> | Content & { path: string } {
    if (typeof this.#root !== "string") return this.#root.file(segments, foldCase);
    if (segments.length === 0) throw new IsFolder();
    // The upstream server may ignore case, so `.GIT` must be refused too.
    assertNotPrivate(segments.map((name) => name.toLowerCase()));
    return this.#download(sourceUnder(this.#root, segments));
  }

  #isLocked(path: string): boolean {
    const root = this.#root;
    return this.#locked.some((file) =>
      typeof root === "string"
        ? join(file).toLowerCase() === path.toLowerCase()
        : readable(resolve(root.folder, file)) === path
    );
  }

  async #download(source: Source): Promise<Content> {
    const { cache, offline } = this.options;
    try {
      const content = await (offline ? cache?.peek(source) : cache?.get(source));
      if (!content) throw new NotFetched();
      return content;
    } catch (error) {
      throw error instanceof CacheError ? new Refusal(error.kind === "not-found" ? 404 : 502, error.message) : error;
    }
  }

  async #image(file: BootFile): Promise<{ image: Image; layouts: Map<string, Layout> }> {
    const content = await this.declared(file);
    return this.#images.obtain(versionOf(content), () => ({ image: openImage(content), layouts: new Map() }));
  }
}

function readable(path: string): string | undefined {
  try {
    return realPath(path);
  } catch {
    return undefined;
  }
}

/** Caches a result for a second. */
function recent<T>(make: () => T): () => T {
  let kept: { value: T; at: number } | undefined;
  return () => {
    if (!kept || performance.now() - kept.at > 1000) kept = { value: make(), at: performance.now() };
    return kept.value;
  };
}
