import { join } from "node:path";
import type { Database, Revisions, State } from "../../infra/store/mod.ts";
import type { Keys } from "../state/keys.ts";
import { encodeArchive, type Entry, isKeyName } from "./archive.ts";
import { ControlError } from "./control.ts";

const TRIES = 5;
/** A chunk holds up to 60 kB, so they are read a few at a time. */
const CHUNKS_PER_PAGE = 10;

export interface BackupNeeds {
  readonly database: Pick<Database, "entries">;
  readonly revisions: Pick<Revisions, "head">;
  readonly state: Pick<State, "snapshot">;
  readonly keys: Pick<Keys, "lost"> & { readonly store: { readonly dir: string } };
}

/** A consistent snapshot of the state, taken while the service keeps running. */
export async function makeBackup({ database, revisions, state, keys }: BackupNeeds): Promise<Uint8Array> {
  // Such a backup would replace an earlier one that has the key.
  const [lost] = await keys.lost();
  if (lost) throw new ControlError(409, `no backup was taken: ${lost}`);
  for (let tries = 0; tries < TRIES; tries++) {
    const head = await revisions.head();
    // Read the chunks first. Pruning deletes a revision before its chunks, so a revision that is still there
    // afterwards had all of its chunks read.
    const history = [
      ...await entriesUnder(database, "chunk", CHUNKS_PER_PAGE),
      ...await entriesUnder(database, "revision"),
    ];
    const records = await state.snapshot();
    if (head !== await revisions.head()) continue;
    const entries = function* (): Generator<Entry> {
      yield* history;
      for (const [table, key, value] of records) yield [[table, key], value];
      if (head > 0) yield [["head"], head];
    };
    return await encodeArchive({ time: Date.now(), entries: entries(), keys: await keyFilesIn(keys.store.dir) });
  }
  throw new ControlError(503, "the fleet kept changing while it was being read; try again");
}

async function entriesUnder(database: BackupNeeds["database"], prefix: string, pageSize?: number): Promise<Entry[]> {
  const pages = await Array.fromAsync(database.entries([prefix], pageSize));
  return pages.flat().map(({ key, value }) => [key as Entry[0], value]);
}

async function keyFilesIn(dir: string): Promise<Map<string, Uint8Array>> {
  const files = new Map<string, Uint8Array>();
  for await (const { name, isDirectory } of Deno.readDir(dir)) {
    if (!isDirectory && isKeyName(name)) files.set(name, await Deno.readFile(join(dir, name)));
  }
  return files;
}
