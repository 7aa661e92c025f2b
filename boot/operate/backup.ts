import { join } from "node:path";
import { TABLES } from "../../infra/store/mod.ts";
import type { Core } from "../state/core.ts";
import { encodeArchive, type Entry, isKeyName } from "./archive.ts";
import { ControlError } from "./control.ts";

const TRIES = 5;
/** A chunk has up to 60 kB. */
const CHUNKS_PER_PAGE = 10;

/** The state as it was at one moment. The service goes on meanwhile. */
export async function makeBackup(core: Core): Promise<Uint8Array> {
  for (let tries = 0; tries < TRIES; tries++) {
    const head = await core.revisions.head();
    // Pruning deletes a revision before its chunks, so each one that is listed after the chunks has all of its own.
    const history = [...await entriesUnder(core, "chunk", CHUNKS_PER_PAGE), ...await entriesUnder(core, "revision")];
    await core.state.sync();
    // Memory shows only whole commits, and nothing is awaited while it is read.
    const records = TABLES.flatMap((table) =>
      [...core.state.all(table)].map(([key, value]): Entry => [[table, key], value])
    );
    if (head !== await core.revisions.head()) continue;
    const pointer: Entry[] = head > 0 ? [[["head"], head]] : [];
    return await encodeArchive({ time: Date.now(), entries: [...history, ...records, ...pointer], keys: keysOf(core) });
  }
  throw new ControlError(503, "the fleet kept changing while it was being read; try again");
}

async function entriesUnder({ database }: Core, prefix: string, pageSize?: number): Promise<Entry[]> {
  const pages = await Array.fromAsync(database.entries([prefix], pageSize));
  return pages.flat().map(({ key, value }) => [key as Entry[0], value]);
}

function keysOf({ keys: { store: { dir } } }: Core): Map<string, Uint8Array> {
  const names = [...Deno.readDirSync(dir)].filter(({ name, isDirectory }) => !isDirectory && isKeyName(name));
  return new Map(names.map(({ name }) => [name, Deno.readFileSync(join(dir, name))]));
}
