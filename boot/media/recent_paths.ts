// Where the files that are never served really lie. Every request needs that, so it is looked up only now and then.
import { basename, dirname, join } from "node:path";
import { laneAround } from "../../mod/files/mod.ts";
import { realPath } from "./root.ts";

const KEPT_MS = 1000;
/** A lookup of more paths, as with a secret file for each host, is repeated less often and in the background. */
const MANY_PATHS = 1000;

/** Gives where `paths` lay at a recent lookup. Each is also listed as it is written, which stays true when a link moves. */
export function recentPaths(paths: () => Promise<readonly string[]>): () => Promise<ReadonlySet<string>> {
  let listed: readonly string[] | undefined;
  return recent(async () => realPaths(listed ??= await paths()), () => listed!.length > MANY_PATHS);
}

/** A file that does not exist is taken to lie in its folder, so that it is covered from the moment it is made. */
async function realPaths(paths: readonly string[]): Promise<Set<string>> {
  const find = (path: string): Promise<string | undefined> =>
    laneAround(path).run(path, () => realPath(path).catch(() => undefined));
  const found = new Set<string>();
  for (const path of paths) {
    found.add(path).add(await find(path) ?? join(await find(dirname(path)) ?? dirname(path), basename(path)));
  }
  return found;
}

/** Keeps a result for a second. Callers share a `make` that is still running. */
export function recent<T>(make: () => Promise<T>, isCostly: () => boolean = () => false): () => Promise<T> {
  let kept: Promise<T>;
  let expires = 0;
  let isSlow = false;
  return () => {
    const started = performance.now();
    if (started < expires) return kept;
    expires = Infinity;
    const next = make();
    if (!isSlow) kept = next;
    next.then(() => {
      [kept, isSlow] = [next, isCostly()];
      const took = isSlow ? performance.now() - started : 0;
      expires = performance.now() + Math.min(Math.max(KEPT_MS, 10 * took), 60 * KEPT_MS);
    }, () => expires = 0);
    return kept;
  };
}
