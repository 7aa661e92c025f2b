import { join, resolve } from "node:path";
import { messageOf } from "../../mod/text/printable.ts";
import { CommitMark } from "./commit_mark.ts";
import { StateBusyError, StoreError } from "./error.ts";
import { ifPresent, isPresent, replaceFile } from "./files.ts";
import {
  assertFormat,
  belongsToNode,
  checkDatabase,
  checkLayout,
  DAMAGE,
  damaged,
  DATABASE_FILE,
  FORMAT,
  FORMAT_FILE,
  hadDatabase,
  NODE_FILES,
  parseIdentity,
  SHARED_MARKER,
} from "./folder.ts";
import { lockFolder } from "./lock.ts";
import { Notices } from "./notices.ts";

export { FORMAT, StateBusyError, StoreError };

const REMOTE_TIMEOUT_MS = 3000;
/** Two answers this close together came from one store. Deno waits several times as long before it retries a request. */
const SAME_STORE_MS = 50;

const FORMAT_KEY = ["format"];
/** A shared store's random ID. Each node saves it in {@link SHARED_MARKER}, to notice when the store has been replaced. */
export const IDENTITY = ["identity"];

interface Connection {
  readonly kv: Promise<Deno.Kv>;
  /** The check of which store this is, which the first operation starts and every operation waits for. */
  verified?: Promise<void>;
}

/** A Deno KV store: a file in the state folder, or a denokv server that several nodes share. */
export class Database {
  readonly notices: Notices = new Notices();
  /** Any failure of a shared store drops the connection, so the next operation checks which store it has reached. */
  #connection: Connection | undefined;
  readonly #lock: Disposable;
  readonly #mark: CommitMark;
  #identity: string | undefined;
  #joining: Promise<void> | undefined;
  /** Kept apart because a full disk can still be read: only a successful write ends a problem with writing. */
  readonly #problems: { read?: string; write?: string } = {};
  #isClosed = false;
  /** Whether a node is running that knows only clocked commits. `history.ts` describes those. */
  hasClockedNodes = false;

  private constructor(readonly dir: string, readonly url: string | undefined, lock: Disposable) {
    this.#mark = new CommitMark(dir);
    this.#lock = lock;
  }

  /** Locks the state folder for this process, creating it if need be. A shared store is not contacted until it is used. */
  static async open(folder: string, url?: string): Promise<Database> {
    const dir = resolve(folder);
    if (url !== undefined && !/^https?:$/.test(URL.parse(url)?.protocol ?? "")) {
      throw new StoreError("--kv takes the URL of a denokv server, such as http://192.0.2.5:4512");
    }
    if (url && !Deno.env.get("DENO_KV_ACCESS_TOKEN")) {
      throw new StoreError("--kv needs the denokv server's token in the environment variable DENO_KV_ACCESS_TOKEN");
    }
    const isMarked = checkLayout(dir) !== undefined;
    if (!url && belongsToNode(dir)) {
      throw new StoreError(
        `${dir} belongs to a node of a shared store, and a database of its own would install every host again; ` +
          "give --kv, or another folder with --state",
      );
    }
    const database = new Database(dir, url, lockFolder(dir));
    if (url) return database;
    try {
      await checkDatabase(dir);
      const wasUsed = hadDatabase(dir);
      const format = await database.run((kv) => kv.get<number>(FORMAT_KEY));
      if (format.value !== null) assertFormat(format.value, dir);
      else if (wasUsed) throw damaged(dir, "it has lost its contents");
      else await database.write((kv) => kv.set(FORMAT_KEY, FORMAT));
      if (!isMarked) {
        const marker = join(dir, FORMAT_FILE);
        await database.write(() => replaceFile(marker, `${FORMAT}\n`));
        if (wasUsed) database.notices.add(`${marker} was missing or damaged, and is written again from the database`);
      }
      return database;
    } catch (error) {
      await database.close();
      throw error;
    }
  }

  get isShared(): boolean {
    return this.url !== undefined;
  }

  /** Why the store cannot be used, or undefined when it can. */
  get problem(): string | undefined {
    return this.#problems.read ?? this.#problems.write;
  }

  /** The shared store's ID. It changes when the operator lets this node switch to another store. */
  get identity(): string | undefined {
    return this.#identity;
  }

  /** Runs one short operation. Every failure becomes a `StoreError` that says what to do. */
  run<T>(operation: (kv: Deno.Kv) => Promise<T>): Promise<T> {
    return this.#attempt("read", this.isShared ? (kv) => this.#withIdentityCheck(kv, operation) : operation);
  }

  /** {@link run}, for an operation that writes. */
  async write<T>(operation: (kv: Deno.Kv) => Promise<T>): Promise<T> {
    // Checked only if its success would clear a problem. Commits guard themselves, with versionstamp checks.
    const needsCheck = this.isShared && this.problem !== undefined;
    const result = await this.#attempt(
      "write",
      needsCheck ? (kv) => this.#withIdentityCheck(kv, operation) : operation,
    );
    const versionstamp = (result as Partial<Deno.KvCommitResult> | undefined)?.versionstamp;
    if (versionstamp && !this.isShared) this.#mark.note(versionstamp);
    return result;
  }

  /** Reads up to eight keys at one moment, and proves that a shared store is still the one that this node knows. */
  readChecked<T extends readonly unknown[]>(keys: Deno.KvKey[]): Promise<{ [K in keyof T]: Deno.KvEntryMaybe<T[K]> }> {
    return this.#attempt("read", (kv) => this.#readWithIdentity(kv, keys)) as never;
  }

  /** After a failed write, makes a test write, which clears the problem if its cause has gone. Throws if it has not. */
  async retryWriting(): Promise<void> {
    if (!this.#problems.write) return;
    // About as large as a group of records, since a small write could succeed on a disk that is nearly full.
    await this.write((kv) => kv.set(["probe"], crypto.getRandomValues(new Uint8Array(32_000))));
  }

  /** The entries of these keys, in order, a hundred at a time. KV reads ten keys in a request. */
  async *readMany<T>(keys: readonly Deno.KvKey[]): AsyncGenerator<Deno.KvEntryMaybe<T>[]> {
    for (let at = 0; at < keys.length; at += 100) {
      const some = keys.slice(at, at + 100);
      const tens = Array.from({ length: Math.ceil(some.length / 10) }, (_, ten) => some.slice(ten * 10, ten * 10 + 10));
      yield (await this.run((kv) => Promise.all(tens.map((ten) => kv.getMany<T[]>(ten))))).flat();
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
    this.#isClosed = true;
    await this.#disconnect();
    await this.#mark.close();
    this.#lock[Symbol.dispose]();
  }

  get #file(): string {
    return join(this.dir, DATABASE_FILE);
  }

  get #name(): string {
    return this.url ? `the shared store ${URL.parse(this.url)?.origin}` : this.dir;
  }

  async #attempt<T>(kind: "read" | "write", operation: (kv: Deno.Kv) => Promise<T>): Promise<T> {
    if (this.#isClosed) throw new StoreError("the store has been closed");
    const connection = this.#connection ??= { kv: Deno.openKv(this.url ?? this.#file) };
    let timer: ReturnType<typeof setTimeout> | undefined;
    try {
      const work = connection.kv.then(async (kv) => {
        if (this.isShared) await (connection.verified ??= this.#verifyNewConnection(kv));
        return operation(kv);
      });
      const result = await (!this.isShared ? work : Promise.race([
        work,
        // Deno's client retries for ever.
        new Promise<never>((_, reject) => timer = setTimeout(() => reject(new Error("no answer")), REMOTE_TIMEOUT_MS)),
      ]));
      // Deno goes on retrying a dropped connection's requests, and one may succeed on a store that has been refused.
      if (connection === this.#connection) this.#problems.read = this.#problems[kind] = undefined;
      return result;
    } catch (error) {
      const failure = error instanceof StoreError ? error : this.#explain(messageOf(error));
      // The failure that dropped this connection has been recorded already, and may have ended since.
      if (connection !== this.#connection) throw this.problem === undefined ? failure : new StoreError(this.problem);
      this.#problems[kind] = failure.message;
      if (this.isShared) await this.#disconnect();
      throw failure;
    } finally {
      clearTimeout(timer);
    }
  }

  /**
   * Runs an operation on a shared store, and throws if another store may have answered it: the server can be replaced
   * at any moment without the connection failing. The check is sent at the same time, so that it adds no round trip.
   */
  async #withIdentityCheck<T>(kv: Deno.Kv, operation: (kv: Deno.Kv) => Promise<T>): Promise<T> {
    if (this.#identity === undefined) return await operation(kv);
    const check = (): Promise<number> => this.#readWithIdentity(kv, []).then(() => performance.now());
    const [result, checkedAt] = await Promise.all([operation(kv), check()]);
    if (performance.now() - checkedAt > SAME_STORE_MS) await check();
    return result;
  }

  async #readWithIdentity(kv: Deno.Kv, keys: Deno.KvKey[]): Promise<Deno.KvEntryMaybe<unknown>[]> {
    const [format, identity, ...entries] = await kv.getMany([FORMAT_KEY, IDENTITY, ...keys]);
    if (this.isShared && (identity.value !== this.#identity || format.value !== FORMAT)) await this.#verifyStore(kv);
    // The entries may be from another store than the one that has just been accepted.
    return this.isShared && identity.value !== this.#identity ? await this.#readWithIdentity(kv, keys) : entries;
  }

  /** A new folder joins a store only in {@link readChecked}, so that other reads leave an empty store unmarked. */
  async #verifyNewConnection(kv: Deno.Kv): Promise<void> {
    if (this.problem !== undefined || await isPresent(join(this.dir, SHARED_MARKER))) await this.#verifyStore(kv);
  }

  /** Refuses a shared store that has a newer format, or is not the one this node has used. Gives a new store its ID. */
  async #verifyStore(kv: Deno.Kv): Promise<void> {
    const [format, identity] = await kv.getMany<[number, string]>([FORMAT_KEY, IDENTITY]);
    assertFormat(format.value ?? FORMAT, this.#name);
    const marker = join(this.dir, SHARED_MARKER);
    const text = await ifPresent(Deno.readTextFile(marker));
    const known = text === undefined ? undefined : parseIdentity(this.dir, text);
    if (known && known !== identity.value) {
      throw new StoreError(
        `${this.#name} has lost its contents, or is another one; bring its database back, ` +
          `or restore a backup into it and then delete ${marker}`,
      );
    }
    if (identity.value === null) {
      if (format.value === null && await isPresent(this.#file)) {
        throw new StoreError(
          `${this.#name} is empty, and the state in ${this.dir} would be left behind; ` +
            "restore a backup of it into the store, or give this node a new folder with --state",
        );
      }
      await kv.atomic().check(identity).set(FORMAT_KEY, FORMAT).set(IDENTITY, crypto.randomUUID()).commit();
      return await this.#verifyStore(kv);
    }
    if (!known) await (this.#joining ??= this.#join(marker, identity.value).finally(() => this.#joining = undefined));
    this.#identity = identity.value;
  }

  async #join(marker: string, identity: string): Promise<void> {
    const copies = await Promise.all(NODE_FILES.map((name) => isPresent(join(this.dir, name))));
    await replaceFile(marker, `${identity}\n`);
    if (!copies.includes(true)) return;
    this.notices.add(`${marker} was missing, so this node takes ${this.#name} for its own, with whatever it holds`);
  }

  async #disconnect(): Promise<void> {
    const connection = this.#connection;
    this.#connection = undefined;
    const closed = connection?.kv.then((kv) => kv.close()).catch(() => {});
    // Opening a shared store that does not answer takes half a minute to fail.
    if (!this.isShared) await closed;
  }

  #explain(cause: string): StoreError {
    if (this.isShared) return new StoreError(`cannot use ${this.#name}: ${cause}`);
    if (DAMAGE.test(cause)) return damaged(this.dir, cause);
    return new StoreError(
      `cannot use the state in ${this.dir}: ${cause}; check that its disk is writable and has room`,
    );
  }
}
