import { join } from "node:path";
import type { Database, Revisions, State } from "../../infra/store/mod.ts";
import type { Keys } from "../state/keys.ts";
import { encodeArchive, type Entry, isKeyName } from "./archive.ts";
import { ControlError } from "./control.ts";

const TRIES = 5;
const CHANGING = "the fleet kept changing while it was being read; try again";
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
    const records = await state.snapshot();
    if (head !== await revisions.head()) continue;
    const pages = async function* (): AsyncGenerator<Iterable<Entry>> {
      yield* historyUpTo(database, head);
      yield records.values().map(([table, key, value]): Entry => [[table, key], value]);
    };
    return await encodeArchive({ time: Date.now(), pages: pages(), keys: await keyFilesIn(keys.store.dir) });
  }
  throw new ControlError(503, CHANGING);
}

/** Revisions never change, so the fleet may go on changing while they are read. */
async function* historyUpTo(database: BackupNeeds["database"], head: number): AsyncGenerator<Entry[]> {
  const entryOf = ({ key, value }: Deno.KvEntry<unknown>): Entry => [key as Entry[0], value];
  // Read the chunks first. Pruning deletes a revision before its chunks, so a revision that is still there afterwards
  // had all of its chunks read.
  for await (const page of database.entries(["chunk"], CHUNKS_PER_PAGE)) yield page.map(entryOf);
  let hasHead = false;
  for await (const page of database.entries(["revision"])) {
    hasHead ||= page.some(({ key }) => key[1] === head);
    yield page.filter(({ key }) => key[1] as number <= head).map(entryOf);
  }
  if (hasHead) yield [[["head"], head]];
  else if (head > 0) throw new ControlError(503, CHANGING);
}

async function keyFilesIn(dir: string): Promise<Map<string, Uint8Array>> {
  const files = new Map<string, Uint8Array>();
  for await (const { name, isDirectory } of Deno.readDir(dir)) {
    if (!isDirectory && isKeyName(name)) files.set(name, await Deno.readFile(join(dir, name)));
  }
  return files;
}
