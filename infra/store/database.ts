import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { messageOf } from "../../mod/text/printable.ts";
import { readIfPresent, replaceFile } from "./files.ts";

/** The layout of the keys and values. A store with a higher number is left untouched. */
export const FORMAT = 1;
const REMOTE_TIMEOUT_MS = 3000;

const FORMAT_KEY = ["format"];
/** A shared store's random name. Each node notes it, and so can tell its store from one that has come back empty. */
const IDENTITY = ["identity"];
const SHARED_MARKER = "shared-store";
const DAMAGE = /malformed|not a database|corrupt|deserialize/i;

export class StoreError extends Error {
  override name = "StoreError";
}

/** Another process has the state folder. */
export class StateBusyError extends StoreError {
  override name = "StateBusyError";
}

/** A Deno KV store: a file in the state folder, or a denokv server that several nodes share. */
export class Database {
  #kv?: Promise<Deno.Kv>;
  /** Each connection to a shared store begins by checking which store it is. */
  #recognition?: Promise<void>;
  readonly #lock: Deno.FsFile;
  #identity: string | undefined;
  /** A full disk can still be read, so only a write shows that it has room again. */
  readonly #problems: { read?: string; write?: string } = {};
  #isClosed = false;

  private constructor(readonly dir: string, readonly url: string | undefined, lock: Deno.FsFile) {
    this.#lock = lock;
  }

  /** Takes the state folder for this process, making it if need be. A shared store is not reached until it is used. */
  static async open(folder: string, url?: string): Promise<Database> {
    const dir = resolve(folder);
    if (url !== undefined && !/^https?:$/.test(URL.parse(url)?.protocol ?? "")) {
      throw new StoreError("--kv takes the URL of a denokv server, such as http://192.0.2.5:4512");
    }
    if (url && !Deno.env.get("DENO_KV_ACCESS_TOKEN")) {
      throw new StoreError("--kv needs the denokv server's token in the environment variable DENO_KV_ACCESS_TOKEN");
    }
    const marker = join(dir, "format");
    const isMarked = existsSync(marker);
    // Opening a database writes to it, so the folder says its format too.
    if (isMarked) assertFormat(readFormat(marker), dir);
    if (!url && existsSync(join(dir, SHARED_MARKER))) {
      throw new StoreError(`${dir} belongs to a node of a shared store; give --kv, or another folder with --state`);
    }
    const database = new Database(dir, url, lockFolder(dir));
    if (url) return database;
    try {
      if (isMarked && !(existsSync(database.#file) && Deno.statSync(database.#file).size > 0)) {
        throw database.#damaged("its database file is missing or empty");
      }
      const damage = existsSync(database.#file) && await findDamage(database.#file);
      if (damage) throw database.#damaged(damage);
      const format = await database.run((kv) => kv.get<number>(FORMAT_KEY));
      if (format.value !== null) assertFormat(format.value, dir);
      // Starting afresh would forget which machines are installed, and install them again.
      else if (isMarked) throw database.#damaged("its database has lost its contents");
      else await database.write((kv) => kv.set(FORMAT_KEY, FORMAT));
      if (!isMarked) await database.write(() => replaceFile(marker, `${FORMAT}\n`));
      return database;
    } catch (error) {
      await database.close();
      throw error;
    }
  }

  get isShared(): boolean {
    return this.url !== undefined;
  }

  /** Why the store cannot be used, until it can. */
  get problem(): string | undefined {
    return this.#problems.read ?? this.#problems.write;
  }

  /** Changes when the operator has let this node take up another shared store. */
  get identity(): string | undefined {
    return this.#identity;
  }

  /** Runs one short operation. Every failure becomes a `StoreError` that says what to do. */
  run<T>(operation: (kv: Deno.Kv) => Promise<T>): Promise<T> {
    return this.#attempt("read", operation);
  }

  /** {@link run}, for an operation that writes. */
  write<T>(operation: (kv: Deno.Kv) => Promise<T>): Promise<T> {
    return this.#attempt("write", operation);
  }

  /** Reads up to eight keys at one moment, and proves that a shared store is still the one that this node knows. */
  readChecked<T extends readonly unknown[]>(keys: Deno.KvKey[]): Promise<{ [K in keyof T]: Deno.KvEntryMaybe<T[K]> }> {
    return this.run(async (kv) => {
      const [format, identity, ...entries] = await kv.getMany([FORMAT_KEY, IDENTITY, ...keys]);
      if (this.isShared && (identity.value !== this.#identity || format.value !== FORMAT)) await this.#recognise(kv);
      return entries as never;
    });
  }

  /** After a failed write, tries another, so that the problem ends when its cause does. Throws while it lasts. */
  async retryWriting(): Promise<void> {
    if (!this.#problems.write) return;
    // About as large as a group of records, which a disk with one free block would not take.
    await this.write((kv) => kv.set(["probe"], crypto.getRandomValues(new Uint8Array(32_000))));
  }

  /** Every entry under a prefix, read a page at a time. */
  async *entries<T>(prefix: Deno.KvKey, pageSize = 1000): AsyncGenerator<Deno.KvEntry<T>[]> {
    for (let cursor: string | undefined, full = true; full;) {
      const page = await this.run(async (kv) => {
        const list = kv.list<T>({ prefix }, { cursor, limit: pageSize, batchSize: pageSize });
        return { entries: await Array.fromAsync(list), cursor: list.cursor };
      });
      cursor = page.cursor;
      full = page.entries.length === pageSize && cursor !== "";
      yield page.entries;
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#disconnect();
    this.#lock.close();
  }

  get #file(): string {
    return join(this.dir, "bootloom.kv");
  }

  get #name(): string {
    return this.url ? `the shared store ${URL.parse(this.url)?.origin}` : this.dir;
  }

  async #attempt<T>(kind: "read" | "write", operation: (kv: Deno.Kv) => Promise<T>): Promise<T> {
    if (this.#isClosed) throw new StoreError("the store has been closed");
    const connection = this.#kv ??= Deno.openKv(this.url ?? this.#file);
    let timer: ReturnType<typeof setTimeout> | undefined;
    try {
      const work = connection.then(async (kv) => {
        if (this.isShared) await (this.#recognition ??= this.#recogniseAgain(kv));
        return operation(kv);
      });
      const result = await (!this.isShared ? work : Promise.race([
        work,
        // Deno's client retries for ever.
        new Promise<never>((_, reject) => timer = setTimeout(() => reject(new Error("no answer")), REMOTE_TIMEOUT_MS)),
      ]));
      this.#problems.read = this.#problems[kind] = undefined;
      return result;
    } catch (error) {
      if (this.isShared && this.#kv === connection) await this.#disconnect();
      const failure = error instanceof StoreError ? error : this.#explain(messageOf(error));
      this.#problems[kind] = failure.message;
      throw failure;
    } finally {
      clearTimeout(timer);
    }
  }

  /** A folder that has met no store yet does so in its first checked read, which leaves a restore free to fill one. */
  async #recogniseAgain(kv: Deno.Kv): Promise<void> {
    if (existsSync(join(this.dir, SHARED_MARKER))) await this.#recognise(kv);
  }

  /** Refuses a shared store that is newer than this release, or lacks what this node has put there; marks a new one. */
  async #recognise(kv: Deno.Kv): Promise<void> {
    const [format, identity] = await kv.getMany<[number, string]>([FORMAT_KEY, IDENTITY]);
    assertFormat(format.value ?? FORMAT, this.#name);
    const marker = join(this.dir, SHARED_MARKER);
    const known = readIfPresent(marker)?.trim();
    if (known && known !== identity.value) {
      throw new StoreError(
        `${this.#name} has lost its contents, or is another one; bring its database back, ` +
          `or restore a backup into it and then delete ${marker}`,
      );
    }
    if (identity.value === null) {
      if (format.value === null && existsSync(this.#file)) {
        throw new StoreError(
          `${this.#name} is empty, and the state in ${this.dir} would be left behind; ` +
            "restore a backup of it into the store, or give this node a new folder with --state",
        );
      }
      await kv.atomic().check(identity).set(FORMAT_KEY, FORMAT).set(IDENTITY, crypto.randomUUID()).commit();
      return await this.#recognise(kv);
    }
    if (!known) await replaceFile(marker, `${identity.value}\n`);
    this.#identity = identity.value;
  }

  async #disconnect(): Promise<void> {
    const connection = this.#kv;
    this.#kv = this.#recognition = undefined;
    const closed = connection?.then((kv) => kv.close()).catch(() => {});
    // Opening a shared store that does not answer takes half a minute to fail.
    if (!this.isShared) await closed;
  }

  #explain(cause: string): StoreError {
    if (this.isShared) return new StoreError(`cannot use ${this.#name}: ${cause}`);
    if (DAMAGE.test(cause)) return this.#damaged(cause);
    return new StoreError(
      `cannot use the state in ${this.dir}: ${cause}; check that its disk is writable and has room`,
    );
  }

  #damaged(cause: string): StoreError {
    return new StoreError(`the state in ${this.dir} is damaged (${cause}); restore a backup into a new folder`);
  }
}

function readFormat(marker: string): number {
  try {
    return Number(Deno.readTextFileSync(marker));
  } catch (error) {
    throw new StoreError(`cannot read ${marker}: ${messageOf(error)}; run as the user who owns the state folder`);
  }
}

function assertFormat(format: number, where: string): void {
  if (format === Infinity) throw new StoreError(`a restore into ${where} has not finished; wait, or run it again`);
  if (format > FORMAT) {
    throw new StoreError(
      `${where} holds state of format ${format}, and this Bootloom reads up to ${FORMAT}; upgrade it`,
    );
  }
}

/** Deno panics on some damaged files, and would show other damage only when it came to read there. */
async function findDamage(file: string): Promise<string | undefined> {
  const { DatabaseSync } = await import("node:sqlite");
  try {
    using sqlite = new DatabaseSync(file, { readOnly: true });
    return sqlite.prepare("pragma quick_check(1)").get()?.quick_check === "ok" ? undefined : "it fails SQLite's check";
  } catch (error) {
    // Any other cause, such as a full disk, is for the real opening to meet and explain.
    return DAMAGE.test(messageOf(error)) ? messageOf(error) : undefined;
  }
}

function lockFolder(dir: string): Deno.FsFile {
  let lock: Deno.FsFile;
  try {
    Deno.mkdirSync(dir, { recursive: true, mode: 0o700 });
    lock = Deno.openSync(join(dir, "lock"), { create: true, write: true, mode: 0o600 });
  } catch (error) {
    throw new StoreError(`cannot write to the state folder ${dir}: ${messageOf(error)}; choose another with --state`);
  }
  if (lock.tryLockSync(true)) return lock;
  lock.close();
  throw new StateBusyError(`another Bootloom is using ${dir}; stop it, or give this one its own folder with --state`);
}
