import { join } from "node:path";
import { type Compiled, isUrl, rootOf } from "../../infra/compiled.ts";
import { paced, type Steps } from "../../infra/pace.ts";
import { bootFilesOf } from "../../infra/profile.ts";
import type { BootFile } from "../../infra/types/mod.ts";
import { allPlatforms } from "../../infra/values.ts";
import { type CacheOptions, DownloadCache, type Source } from "../../mod/cache/mod.ts";
import { splitPath } from "./root.ts";

/** A state folder's downloads. Commands may use them while a service does. */
export function openCache(stateDir: string, options: CacheOptions = {}): DownloadCache {
  return DownloadCache.open(join(stateDir, "cache"), options);
}

/** Every boot file and loader that a fleet names, once. */
export function* namedFiles({ fleet }: Compiled): Steps<BootFile[]> {
  const files = new Map<string, BootFile>();
  const add = (file: BootFile): void => void files.set(JSON.stringify(file), file);
  for (const name in fleet.profiles) {
    for (const { file } of bootFilesOf(fleet.profiles[name])) add(file);
    yield;
  }
  Object.values(fleet.loaders ?? {}).flatMap(allPlatforms<BootFile>).forEach(add);
  return [...files.values()];
}

/** A file under a `root` that is a URL. */
export function sourceUnder(root: string, segments: readonly string[]): Source {
  const url = new URL(root);
  url.pathname = [url.pathname.replace(/\/$/, ""), ...segments.map(encodeURIComponent)].join("/");
  return { url: url.href };
}

/**
 * Each download that a fleet names, once: the files given by URL, and those under a `root` that is a URL. An absolute
 * path is a loader on this machine.
 */
export function* namedSources(compiled: Compiled): Steps<{ byUrl: Source[]; all: Source[] }> {
  const root = rootOf(compiled);
  const [byUrl, all]: Source[][] = [[], []];
  for (const named of yield* namedFiles(compiled)) {
    if (typeof named !== "string") {
      byUrl.push(named);
      all.push(named);
    } else if (isUrl(root) && !named.startsWith("/")) all.push(sourceUnder(root, splitPath(named)));
    yield;
  }
  return { byUrl, all };
}

/**
 * Starts to download boot files in advance, because firmware waits only five seconds and most downloads take longer.
 * It also has the cache evict the fleet's files last.
 */
export async function prefetch(
  cache: DownloadCache,
  compiled: Compiled,
  onFailure: (error: unknown) => void,
): Promise<void> {
  const { byUrl, all } = await paced(namedSources(compiled));
  await cache.keep(all).catch(onFailure);
  cache.prefetch(byUrl, onFailure);
}
