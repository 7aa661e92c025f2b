import { isAbsolute, join, resolve } from "node:path";
import { isUrl, rootOf } from "../../infra/compiled.ts";
import type { FleetIndex } from "../../infra/fleet_index.ts";
import type { BootFile } from "../../infra/types/mod.ts";
import { forPlatform, isByArch, listOf, type Platform } from "../../infra/values.ts";
import { CacheError, type DownloadCache, type Source } from "../../mod/cache/mod.ts";
import { LruMap } from "../../mod/collections/lru_map.ts";
import { type Content, fileContent, versionOf } from "../../mod/content/mod.ts";
import { laneAround } from "../../mod/files/mod.ts";
import type { Layout } from "../../mod/iso/mod.ts";
import type { ListingEntry } from "../../mod/tftp/listing.ts";
import { perIndex } from "../decide/per_index.ts";
import { Refusal } from "../decide/refusal.ts";
import { sourceUnder } from "./cache.ts";
import { type LoaderRole, type Packaged, packagedLoader, packagedModule, targetOf } from "./catalog.ts";
import { LoaderFeatures } from "./loader_features.ts";
import { findPackaged } from "./packaged_files.ts";
import type { Part } from "./part.ts";
import { lockedFiles, privatePaths } from "./private_paths.ts";
import { recent, recentPaths } from "./recent_paths.ts";
import { assertNotPrivate, IsFolder, Root, splitPath } from "./root.ts";
import { inspect } from "./thread.ts";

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

/** By state folder. Finding them reads every host, so the service and each preview of a revision share them. */
const forbiddenOf = perIndex(() => new LruMap<string | undefined, ReturnType<typeof recentPaths>>(2));

/** Finds one revision's boot files: under `root`, in the download cache, inside ISOs, and in the system's packages. */
export class BootFiles {
  readonly #root: Root | string;
  readonly #features: LoaderFeatures;
  readonly #layouts = new LruMap<string, Promise<Layout>>(64);
  readonly #locked: ReadonlySet<string>;
  /** The locked files as {@link requested} sees them: by their real paths, or in lower case under a URL. */
  readonly #lockedPaths: () => Promise<ReadonlySet<string>>;
  /** A preview asks for the same files for each of many hosts, so it looks each one up only once. */
  readonly #previewed = new LruMap<BootFile, Promise<Content>>(1000);
  readonly #packaged = new LruMap<string, () => Promise<string | undefined>>(64);

  constructor(readonly index: FleetIndex, readonly options: FileOptions) {
    const root = rootOf(index.compiled);
    const realForbidden = forbiddenOf(index).obtain(
      options.stateDir,
      () => recentPaths(async () => [...await privatePaths(index), ...listOf(options.stateDir)]),
    );
    this.#root = isUrl(root) ? root : new Root(root, realForbidden);
    this.#features = new LoaderFeatures(!options.offline);
    const locked = lockedFiles(index.compiled);
    this.#locked = new Set(locked);
    this.#lockedPaths = isUrl(root)
      ? recent(() => Promise.resolve(new Set(locked.map((file) => join(file).toLowerCase()))))
      : recentPaths(() => Promise.resolve(locked.map((file) => resolve(root, file))));
  }

  /** A file that the fleet names. */
  declared(file: BootFile): Promise<Content> {
    return this.options.offline ? this.#previewed.obtain(file, () => this.#declared(file)) : this.#declared(file);
  }

  /** A file that a client names. */
  async requested(segments: readonly string[], foldCase: boolean): Promise<Content> {
    const content = await this.#underRoot(segments, foldCase);
    const locked = await this.#lockedPaths();
    const isLocked = typeof this.#root === "string"
      ? locked.has(segments.join("/").toLowerCase())
      : locked.size > 0 && (locked.has(content.path!) || locked.has(join(this.#root.folder, ...segments)));
    if (isLocked) {
      throw new Refusal(403, "it belongs to a menu item that needs a login");
    }
    return content;
  }

  /** Whether only menu items behind a login use this file. It is then served only under a ticket, never by its path. */
  needsLogin(path: string): boolean {
    return this.#locked.has(path);
  }

  async list(segments: readonly string[]): Promise<ListingEntry[] | undefined> {
    if (typeof this.#root === "string") return undefined;
    const [entries, locked] = [await this.#root.list(segments), await this.#lockedPaths()];
    return entries?.filter(({ path }) => !locked.has(path));
  }

  async hasFolder(segments: readonly string[]): Promise<boolean> {
    try {
      return typeof this.#root !== "string" && await this.#root.isFolder(segments);
    } catch (error) {
      if (error instanceof Refusal) return false;
      throw error;
    }
  }

  async part({ file, inside }: Part): Promise<Content> {
    const whole = await this.declared(file);
    const content = inside === undefined ? whole : await inspect("find", whole, inside);
    if (!content) throw new Refusal(404, "there is no such file in the ISO");
    return content;
  }

  async layout(iso: BootFile, arch: string): Promise<Layout> {
    const content = await this.declared(iso);
    return await this.#layouts.obtain(`${versionOf(content)} ${arch}`, () => inspect("layout", content, arch));
  }

  /** Whether a loader's binary contains a text. In the service it does not wait long for the file. */
  loaderHolds(loader: BootFile, text: string): Promise<boolean> {
    return this.#features.has(JSON.stringify(loader), text, () => this.loader(loader));
  }

  /** Where a loader is: what the fleet names, or else the absolute path of the distribution's. */
  async locateLoader(role: LoaderRole, platform: Platform): Promise<BootFile> {
    const key = role === "ipxeNative" ? "ipxe" : role;
    const declared = this.#declaredLoader(key, platform);
    if (declared) return declared;
    const packaged = packagedLoader(role, platform);
    const advice = `name one in the fleet as loaders.${key}.${targetOf(platform)}`;
    if (!packaged) throw new NotInstalled(`no package has the loader ${key} for ${targetOf(platform)}; ${advice}`);
    return await this.#installed(packaged, `, or ${advice}`);
  }

  /** A module lies beside the `pxelinux.0` that it was built with. */
  async locateModule(name: string, platform: Platform): Promise<BootFile> {
    const declared = this.#declaredLoader("pxelinux", platform);
    if (typeof declared === "string") return join(declared, "..", name);
    return await this.#installed(packagedModule(name), "");
  }

  async loader(file: BootFile): Promise<Content> {
    if (typeof file !== "string" || !isAbsolute(file)) return await this.declared(file);
    const info = await laneAround(file).run(file, () => Deno.stat(file).catch(() => undefined));
    if (!info) throw new Refusal(404, `${file}: there is no such file`);
    return fileContent(file, info);
  }

  async #declared(file: BootFile): Promise<Content> {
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

  /** A loader that is not declared per architecture applies to BIOS or to UEFI, by its file name, and never to both. */
  #declaredLoader(key: Exclude<LoaderRole, "ipxeNative">, platform: Platform): BootFile | undefined {
    const declared = this.index.fleet.loaders?.[key];
    if (isByArch(declared)) return (declared as Record<string, BootFile | undefined>)[targetOf(platform)];
    const file = forPlatform(declared, platform);
    const isForBios = key === "pxelinux" || /\.(k*pxe|0)$/.test(typeof file === "object" ? file.url : file ?? "");
    return isForBios === (platform.firmware === "bios") ? file : undefined;
  }

  async #installed({ paths, package: name }: Packaged, advice: string): Promise<string> {
    const path = await this.#packaged.obtain(paths[0], () => recent(() => findPackaged(paths)))();
    if (!path) throw new NotInstalled(`the loader ${paths[0]} is missing; install the package ${name}${advice}`);
    return path;
  }

  #underRoot(segments: readonly string[], foldCase: boolean): Promise<Content & { path?: string }> {
    if (typeof this.#root !== "string") return this.#root.file(segments, foldCase);
    if (segments.length === 0) throw new IsFolder();
    // The upstream server may ignore case, so `.GIT` must be refused too.
    assertNotPrivate(segments.map((name) => name.toLowerCase()));
    return this.#download(sourceUnder(this.#root, segments));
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
}
