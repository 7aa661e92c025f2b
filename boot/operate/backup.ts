import { join } from "node:path";
import { type Database, type Revisions, type State, TABLES } from "../../infra/store/mod.ts";
import { encodeArchive, type Entry, isKeyName } from "./archive.ts";
import { ControlError } from "./control.ts";

const TRIES = 5;
/** A chunk holds up to 60 kB, so they are read a few at a time. */
const CHUNKS_PER_PAGE = 10;

export interface BackupNeeds {
  readonly database: Pick<Database, "entries">;
  readonly revisions: Pick<Revisions, "head">;
  readonly state: Pick<State, "sync" | "all">;
  readonly keys: { readonly store: { readonly dir: string } };
}

/** A consistent snapshot of the state, taken while the service keeps running. */
export async function makeBackup({ database, revisions, state, keys }: BackupNeeds): Promise<Uint8Array> {
  for (let tries = 0; tries < TRIES; tries++) {
    const head = await revisions.head();
    // Read the chunks first. Pruning deletes a revision before its chunks, so a revision that is still there
    // afterwards had all of its chunks read.
    const history = [
      ...await entriesUnder(database, "chunk", CHUNKS_PER_PAGE),
      ...await entriesUnder(database, "revision"),
    ];
    await state.sync();
    // The records in memory change by whole commits, and none can come in during this synchronous read.
    const records = TABLES.flatMap((table) =>
      [...state.all(table)].map(([key, value]): Entry => [[table, key], value])
    );
    if (head !== await revisions.head()) continue;
    const pointer: Entry[] = head > 0 ? [[["head"], head]] : [];
    return await encodeArchive({
      time: Date.now(),
      entries: [...history, ...records, ...pointer],
      keys: keyFilesIn(keys.store.dir),
    });
  }
  throw new ControlError(503, "the fleet kept changing while it was being read; try again");
}

async function entriesUnder(database: BackupNeeds["database"], prefix: string, pageSize?: number): Promise<Entry[]> {
  const pages = await Array.fromAsync(database.entries([prefix], pageSize));
  return pages.flat().map(({ key, value }) => [key as Entry[0], value]);
}

function keyFilesIn(dir: string): Map<string, Uint8Array> {
  const names = [...Deno.readDirSync(dir)].filter(({ name, isDirectory }) => !isDirectory && isKeyName(name));
  return new Map(names.map(({ name }) => [name, Deno.readFileSync(join(dir, name))]));
}
