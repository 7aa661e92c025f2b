import { laneAround } from "../../mod/files/mod.ts";
import { unpackEmbedded } from "./embedded.ts";

/** The first of `paths` that exists, or else a copy of the program's own loader. */
export async function findPackaged(paths: readonly string[]): Promise<string | undefined> {
  const lane = laneAround(paths[0]);
  for (const path of paths) if (await lane.run(path, () => Deno.stat(path).catch(() => undefined))) return path;
  for (const path of paths) {
    const copy = await lane.run(path, () => unpackEmbedded(path));
    if (copy) return copy;
  }
}
