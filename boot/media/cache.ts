import { join } from "node:path";
import type { Compiled } from "../../infra/compiled.ts";
import { bootFilesOf } from "../../infra/profile.ts";
import type { BootFile } from "../../infra/types/mod.ts";
import { allPlatforms } from "../../infra/values.ts";
import { type CacheOptions, DownloadCache, type Source } from "../../mod/cache/mod.ts";

/** A state folder's downloads. Commands may use them while a service does. */
export function openCache(stateDir: string, options: CacheOptions = {}): DownloadCache {
  return DownloadCache.open(join(stateDir, "cache"), options);
}

/** Every boot file and loader that a fleet names. */
export function namedFiles({ fleet }: Compiled): BootFile[] {
  const files = Object.values(fleet.profiles ?? {}).flatMap(bootFilesOf).map(({ file }) => file);
  const all = [...files, ...Object.values(fleet.loaders ?? {}).flatMap(allPlatforms<BootFile>)];
  return [...new Map(all.map((file) => [JSON.stringify(file), file])).values()];
}

/** A file under a `root` that is a URL. */
export function sourceUnder(root: string, segments: readonly string[]): Source {
  const url = new URL(root);
  url.pathname = [url.pathname.replace(/\/$/, ""), ...segments.map(encodeURIComponent)].join("/");
  return { url: url.href };
}

/** Downloads boot files in advance, because firmware waits only five seconds and most downloads take longer. */
export function prefetch(cache: DownloadCache, compiled: Compiled, onFailure: (error: unknown) => void): void {
  for (const file of namedFiles(compiled)) if (typeof file === "object") cache.get(file).catch(onFailure);
}
