import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { isUrl } from "../../infra/compiled.ts";
import { flush } from "../../infra/store/files.ts";
import { Database, FORMAT, lockFolder, StoreError, TABLES } from "../../infra/store/mod.ts";
import { messageOf } from "../../mod/text/printable.ts";
import { Keys } from "../state/keys.ts";
import type { Archive, Entry } from "./archive.ts";

/**
 * The database is built in this subfolder, since the parent of the state folder may be on another disk or read-only.
 * Finding it there also shows that an earlier restore was cut short.
 */
const STAGING = ".restoring";
/** What a folder may hold and still count as empty. If it is the user's home, Deno has already made `.cache` in it. */
const HARMLESS = new Set(["lock", "lost+found", "cache", ".cache"]);
/** The format number of a shared store while it is being filled, so that every release refuses to use it. */
const UNFINISHED = Infinity;
/** KV allows at most 1,000 writes and 800 KiB in a commit. */
const COMMIT = { writes: 500, bytes: 500_000 } as const;
const REMOTE_TIMEOUT_MS = 10_000;

type Run = <T>(operation: (kv: Deno.Kv) => Promise<T>) => Promise<T>;

/** Fills an empty state folder, and with `kv` an empty shared store. A service sees all of the backup or none of it. */
export async function restore(archive: Archive, folder: string, kv?: string): Promise<void> {
  const dir = resolve(folder);
  assertEmpty(dir);
  using _lock = lockFolder(dir);
  assertEmpty(dir);
  const staging = join(dir, STAGING);
  const clear = (): void => ["keys", STAGING].forEach((name) => remove(join(dir, name)));
  clear();
  Deno.mkdirSync(staging, { mode: 0o700 });
  try {
    await writeKeys(join(dir, "keys"), archive.keys);
    if (kv) await fillShared(kv, archive.entries);
    else await fillLocal(staging, archive.entries).then(() => publish(staging, dir));
  } catch (error) {
    if (!existsSync(join(dir, "bootloom.kv"))) clear();
    throw error;
  }
  remove(staging);
  await new Keys(dir).notePresent();
}

function assertEmpty(dir: string): void {
  const names = existsSync(dir) ? [...Deno.readDirSync(dir)].map(({ name }) => name) : [];
  const isLeftOver = (name: string): boolean => names.includes(STAGING) && (name === STAGING || name === "keys");
  const other = names.find((name) => !HARMLESS.has(name) && !isLeftOver(name));
  if (other) throw new StoreError(`${dir} is not empty (it holds ${other}); restore into a new folder with --state`);
}

async function fillLocal(staging: string, entries: readonly Entry[]): Promise<void> {
  const database = await Database.open(staging);
  await fill((operation) => database.write(operation), entries, []).finally(() => database.close());
}

/** Uses KV directly and not `Database`, which refuses the store while it is marked as unfinished. */
async function fillShared(url: string, entries: readonly Entry[]): Promise<void> {
  if (!isUrl(url)) throw new StoreError("--kv takes the URL of a denokv server, such as http://192.0.2.5:4512");
  using connection = await Deno.openKv(url);
  const run: Run = async (operation) => {
    const { promise: late, reject } = Promise.withResolvers<never>();
    // Deno's client retries for ever.
    const timer = setTimeout(() => reject(new Error("no answer")), REMOTE_TIMEOUT_MS);
    return await Promise.race([operation(connection), late]).finally(() => clearTimeout(timer)).catch((error) => {
      throw new StoreError(`cannot use the shared store ${URL.parse(url)?.origin}: ${messageOf(error)}`);
    });
  };
  const marks = await run((kv) => kv.getMany<[number, unknown, unknown]>([["format"], ["head"], ["clock"]]));
  const [format, head, clock] = marks.map(({ value }) => value);
  const isEmpty = head === null && clock === null && [null, FORMAT, UNFINISHED].includes(format as number);
  const claim = isEmpty && await run((kv) => kv.atomic().check(...marks).set(["format"], UNFINISHED).commit());
  if (!claim || !claim.ok) throw new StoreError("the shared store is not empty; restore into a new one");
  // Delete what an earlier, interrupted restore left.
  for (const prefix of ["chunk", "revision", ...TABLES]) {
    for (let page; (page = await run((kv) => Array.fromAsync(kv.list({ prefix: [prefix] }, { limit: 50 })))).length;) {
      const keys = page.map(({ key }) => key);
      await run((kv) => keys.reduce((commit, key) => commit.delete(key), kv.atomic()).commit());
    }
  }
  // A new identity lets a node that used the store before notice that its content has been replaced.
  await fill(run, entries, [[["format"], FORMAT], [["identity"], crypto.randomUUID()], [["clock"], 0]]);
}

/** Writes the pointer to the revision in force last, in one commit with the `closing` entries. */
async function fill(run: Run, entries: readonly Entry[], closing: readonly Entry[]): Promise<void> {
  const write = (some: readonly Entry[]): Promise<unknown> =>
    run((kv) => some.reduce((commit, [key, value]) => commit.set(key, value), kv.atomic()).commit());
  const head = entries.filter(([key]) => key[0] === "head");
  let [batch, bytes]: [Entry[], number] = [[], 0];
  for (const entry of entries) {
    if (head.includes(entry)) continue;
    batch.push(entry);
    bytes += entry[1] instanceof Uint8Array ? entry[1].length : 2 * JSON.stringify(entry).length;
    if (batch.length < COMMIT.writes && bytes < COMMIT.bytes) continue;
    await write(batch);
    [batch, bytes] = [[], 0];
  }
  await write([...batch, ...head, ...closing]);
}

async function writeKeys(dir: string, keys: Archive["keys"]): Promise<void> {
  Deno.mkdirSync(dir, { mode: 0o700 });
  for (const [name, bytes] of keys) {
    Deno.writeFileSync(join(dir, name), bytes, { createNew: true, mode: name.endsWith(".pem") ? 0o644 : 0o600 });
    await flush(join(dir, name));
  }
  await flush(dir);
}

/** Moves the finished database into the state folder. The restore takes effect at the rename of `bootloom.kv`. */
async function publish(staging: string, dir: string): Promise<void> {
  // Wait for SQLite to merge its write-ahead log. It does so on closing, which Deno runs on another thread.
  for (let waited = 0; existsSync(join(staging, "bootloom.kv-wal")); waited += 10) {
    if (waited > 60_000) throw new StoreError("the restored database did not close");
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
  for (const name of ["bootloom.kv", "format"]) {
    await flush(join(staging, name));
    Deno.renameSync(join(staging, name), join(dir, name));
  }
  await flush(dir);
}

function remove(path: string): void {
  if (existsSync(path)) Deno.removeSync(path, { recursive: true });
}
