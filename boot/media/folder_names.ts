import { forEachPaced, paced } from "../../infra/pace.ts";
import { sortSteps } from "../../infra/sort_steps.ts";
import { LruMap } from "../../mod/collections/lru_map.ts";
import { stampOf } from "../../mod/content/mod.ts";

/** File systems round a folder's time, so a folder that has just changed may change again and keep its stamp. */
const SETTLED_MS = 2000;

/** By the folder's stamp. Loaders ask for many names that do not exist, and each would otherwise list the folder. */
const folded = new LruMap<string, Promise<Map<string, string>>>(64);

/** Sorted. */
export async function namesIn(folder: string): Promise<string[]> {
  const names = await Array.fromAsync(Deno.readDir(folder), ({ name }) => name);
  return await paced(sortSteps(names, (a, b) => a < b ? -1 : 1));
}

/** The name in `folder` that differs from `name` only by case. Of several, it is the one that sorts first. */
export async function nameInAnyCase(folder: string, name: string): Promise<string | undefined> {
  const info = await Deno.stat(folder);
  // The change time, because a copy tool may set the modification time back.
  const changed = (info.ctime ?? info.mtime)?.getTime() ?? Infinity;
  const names = Date.now() - changed > SETTLED_MS
    ? folded.obtain(`${stampOf(info)} ${changed}`, () => foldNames(folder))
    : foldNames(folder);
  return (await names).get(name.toLowerCase());
}

async function foldNames(folder: string): Promise<Map<string, string>> {
  const names = new Map<string, string>();
  await forEachPaced(await Array.fromAsync(Deno.readDir(folder)), ({ name }) => {
    const known = names.get(name.toLowerCase());
    if (known === undefined || name < known) names.set(name.toLowerCase(), name);
  });
  return names;
}
