import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { messageOf } from "../../mod/text/printable.ts";

/** The layout of the keys and values. A store with a higher number is left untouched. */
export const FORMAT = 1;
const REMOTE_TIMEOUT_MS = 3000;

export class StoreError extends Error {
  override name = "StoreError";
}

/** Another process has the state folder. */
export class StateBusyError extends StoreError {
  override name = "StateBusyError";
}

/** A Deno KV store: a file in the state folder, or a denokv server that several nodes share. */
export class Database {
  /** Why the last operation failed, until one succeeds. */
  problem?: string;
  #kv?: Promise<Deno.Kv>;
  readonly #lock: Deno.FsFile;

  private constructor(readonly dir: string, readonly url: string | undefined, lock: Deno.FsFile) {
    this.#lock = lock;
  }

  /** Takes the state folder for this process, making it if need be. A shared store is not reached until it is used. */
  static async open(folder: string, url?: string): Promise<Database> {
    const dir = resolve(folder);
    const marker = join(dir, "format");
    const isMarked = existsSync(marker);
    // Opening a database writes to it, so the folder says its format too.
    if (isMarked) assertFormat(Number(Deno.readTextFileSync(marker)), dir);
    const database = new Database(dir, url, lockFolder(dir));
    if (url) return database;
    try {
      if (isMarked && !(existsSync(database.#file) && Deno.statSync(database.#file).size > 0)) {
        throw database.#damaged("its database file is missing or empty");
      }
      await database.checkFormat(isMarked);
      if (!isMarked) Deno.writeTextFileSync(marker, `${FORMAT}\n`);
      return database;
    } catch (error) {
      await database.close();
      throw error;
    }
  }

  get isShared(): boolean {
    return this.url !== undefined;
  }

  /** Marks a new store with this format, and refuses a newer one. */
  async checkFormat(mustExist = false): Promise<void> {
    const format = await this.run((kv) => kv.get<number>(["format"]));
    if (format.value !== null) return assertFormat(format.value, this.#name);
    // Starting afresh would forget which machines are installed, and install them again.
    if (mustExist) throw this.#damaged("its database has lost its contents");
    await this.run((kv) => kv.atomic().check(format).set(["format"], FORMAT).commit());
  }

  /** Runs one short operation. Every failure becomes a `StoreError` that says what to do. */
  async run<T>(operation: (kv: Deno.Kv) => Promise<T>): Promise<T> {
    const connection = this.#kv ??= Deno.openKv(this.url ?? this.#file);
    let timer: ReturnType<typeof setTimeout> | undefined;
    try {
      const work = connection.then(operation);
      const result = await (!this.isShared ? work : Promise.race([
        work,
        // Deno's client retries for ever.
        new Promise<never>((_, reject) => timer = setTimeout(() => reject(new Error("no answer")), REMOTE_TIMEOUT_MS)),
      ]));
      this.problem = undefined;
      return result;
    } catch (error) {
      if (this.isShared && this.#kv === connection) await this.#disconnect();
      const failure = this.#explain(messageOf(error));
      this.problem = failure.message;
      throw failure;
    } finally {
      clearTimeout(timer);
    }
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
    await this.#disconnect();
    this.#lock.close();
  }

  get #file(): string {
    return join(this.dir, "bootloom.kv");
  }

  get #name(): string {
    return this.url ? `the shared store ${URL.parse(this.url)?.origin}` : this.dir;
  }

  async #disconnect(): Promise<void> {
    const connection = this.#kv;
    this.#kv = undefined;
    await connection?.then((kv) => kv.close()).catch(() => {});
  }

  #explain(cause: string): StoreError {
    if (this.isShared) return new StoreError(`cannot use ${this.#name}: ${cause}`);
    if (/malformed|not a database|corrupt|deserialize/i.test(cause)) return this.#damaged(cause);
    return new StoreError(
      `cannot use the state in ${this.dir}: ${cause}; check that its disk is writable and has room`,
    );
  }

  #damaged(cause: string): StoreError {
    return new StoreError(`the state in ${this.dir} is damaged (${cause}); restore a backup into a new folder`);
  }
}

function assertFormat(format: number, where: string): void {
  if (format > FORMAT) {
    throw new StoreError(
      `${where} holds state of format ${format}, and this Bootloom reads up to ${FORMAT}; upgrade it`,
    );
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
