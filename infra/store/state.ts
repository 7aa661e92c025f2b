import { setTimeout as sleep } from "node:timers/promises";
import { type Database, StoreError } from "./database.ts";
import { type Table, TABLES, type Tables } from "./records.ts";

export interface StateReader {
  get<T extends Table>(table: T, key: string): Tables[T] | undefined;
}

export interface Transaction extends StateReader {
  set<T extends Table>(table: T, key: string, value: Tables[T]): void;
  delete(table: Table, key: string): void;
}

export type Watcher<T extends Table> = (key: string, value: Tables[T] | undefined, old: Tables[T] | undefined) => void;

type Write = readonly [table: Table, key: string, value: unknown];

interface Job {
  readonly change: (transaction: Transaction) => unknown;
  readonly resolve: (result: never) => void;
  readonly reject: (error: unknown) => void;
}

const CLOCK = ["clock"];
/** A group closes at this many writes. KV takes 1,000 in a commit, and one transaction may add a few hundred. */
const GROUP_SIZE = 400;
/** The list of a commit's keys must fit one 64 KiB value. */
const GROUP_KEY_BYTES = 30_000;
/** KV takes 800 KiB in a commit. This counts characters, each of which may take two bytes. */
const GROUP_VALUE_SIZE = 200_000;
/** A node that is further behind than this reads everything again. */
const CHANGES_KEPT = 512;
export const MAX_WAITING_CHANGES = 20_000;
/** A node whose commit failed needs four round trips to retry, so after a commit a node pauses for up to this many. */
const REST_ROUND_TRIPS = 6;
const MAX_REST_MS = 200;

/**
 * The records, mirrored in memory. A change appears in memory only once it is on disk. Changes are committed in groups.
 *
 * On a shared store every commit checks and advances one clock, and lists the keys it wrote. So commits from all nodes
 * fall in one order with a single check each, and a node that loses the race reads what it missed and decides again.
 */
export class State implements StateReader {
  readonly #tables = new Map<Table, Map<string, unknown>>(TABLES.map((table) => [table, new Map()]));
  readonly #watchers = new Map<Table, Watcher<Table>[]>();
  #waiting: Job[] = [];
  #clock: Deno.KvEntryMaybe<number> | undefined;
  #turn: Promise<unknown> = Promise.resolve();
  #isFlushing = false;
  #identity: string | undefined;
  #restsUntil = 0;

  constructor(readonly database: Database) {}

  get<T extends Table>(table: T, key: string): Tables[T] | undefined {
    return this.all(table).get(key);
  }

  all<T extends Table>(table: T): ReadonlyMap<string, Tables[T]> {
    return this.#tables.get(table) as Map<string, Tables[T]>;
  }

  /** Calls `watcher` for each record that changes, on this node or another. */
  watch<T extends Table>(table: T, watcher: Watcher<T>): void {
    this.#watchers.set(table, [...this.#watchers.get(table) ?? [], watcher as Watcher<Table>]);
  }

  /** False until the store has been read once. Until then an absent record means nothing. */
  get isLoaded(): boolean {
    return this.#clock !== undefined;
  }

  /** Why the records in memory may be out of date, or why a change would not be saved. */
  get problem(): string | undefined {
    return this.database.problem ?? (this.isLoaded ? undefined : "the store has not been read yet");
  }

  /** Whether other nodes write to the same store. */
  get isShared(): boolean {
    return this.database.isShared;
  }

  /** Reads the store the first time, and afterwards what other nodes have written. */
  async sync(): Promise<void> {
    await this.#inTurn(() => this.#catchUp());
  }

  /** Fills the mirror from a local copy, for use until the store has been read. */
  assume<T extends Table>(table: T, records: Iterable<readonly [string, Tables[T]]>): void {
    if (this.isLoaded) return;
    for (const [key, value] of records) this.#mirror(table, key, value);
  }

  /**
   * Runs `change` and resolves once its writes are on disk, all or none. It may be run more than once, so it must do
   * nothing but read and write through the transaction; and it should write at most 200 records.
   */
  transact<T>(change: (transaction: Transaction) => T): Promise<T> {
    if (this.#waiting.length >= MAX_WAITING_CHANGES) return Promise.reject(new StoreError("the store cannot keep up"));
    return new Promise<T>((resolve, reject) => {
      this.#waiting.push({ change, resolve, reject });
      if (!this.#isFlushing) this.#flush();
    });
  }

  /** Resolves when nothing is waiting to be written. */
  async settle(): Promise<void> {
    while (this.#isFlushing) await sleep(1);
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(work);
    this.#turn = result.catch(() => {});
    return result;
  }

  async #flush(): Promise<void> {
    this.#isFlushing = true;
    while (this.#waiting.length > 0) {
      const rest = this.#restsUntil && this.#restsUntil - performance.now();
      if (rest >= 1) await sleep(rest);
      try {
        await this.#inTurn(() => this.#commitGroup());
      } catch (error) {
        for (const job of this.#waiting.splice(0)) job.reject(error);
      }
    }
    this.#isFlushing = false;
  }

  async #commitGroup(): Promise<void> {
    if (!this.#clock || this.#identity !== this.database.identity) await this.#catchUp();
    const { writes, endings } = this.#runGroup();
    // Even a transaction that writes nothing must have seen what the other nodes have written.
    const isCurrent = writes.length > 0
      ? await this.#commit(writes)
      : !this.database.isShared || !await this.#catchUp();
    if (!isCurrent) return void await this.#catchUp();
    for (const [table, key, value] of writes) this.#mirror(table, key, value);
    this.#waiting.splice(0, endings.length);
    for (const end of endings) end();
  }

  /** Runs waiting jobs in order, each seeing the writes of those before it. */
  #runGroup(): { writes: Write[]; endings: (() => void)[] } {
    const group = new Map<string, Write>();
    const own = new Map<string, Write>();
    const transaction: Transaction = {
      get: (table, key) => {
        const write = own.get(`${table}/${key}`) ?? group.get(`${table}/${key}`);
        return write ? write[2] as never : this.get(table, key);
      },
      set: (table, key, value) => own.set(`${table}/${key}`, [table, key, value]),
      delete: (table, key) => own.set(`${table}/${key}`, [table, key, undefined]),
    };
    const endings: (() => void)[] = [];
    let keyBytes = 0;
    let valueSize = 0;
    for (const job of this.#waiting) {
      if (group.size >= GROUP_SIZE || keyBytes >= GROUP_KEY_BYTES || valueSize >= GROUP_VALUE_SIZE) break;
      try {
        const result = job.change(transaction);
        for (const [id, write] of own) {
          group.set(id, write);
          keyBytes += id.length + 16;
          // Leases are small and very many, so their size is not measured.
          if (write[0] !== "lease") valueSize += JSON.stringify(write[2] ?? null).length;
        }
        endings.push(() => job.resolve(result as never));
      } catch (error) {
        endings.push(() => job.reject(error));
      }
      own.clear();
    }
    return { writes: [...group.values()], endings };
  }

  async #commit(writes: Write[]): Promise<boolean> {
    const clock = this.#clock!;
    const tick = (clock.value ?? 0) + 1;
    const started = performance.now();
    const result = await this.database.write((kv) => {
      const commit = kv.atomic();
      for (const [table, key, value] of writes) {
        if (value === undefined) commit.delete([table, key]);
        else commit.set([table, key], value);
      }
      if (this.database.isShared) {
        const keys = writes.map(([table, key]) => [table, key]);
        commit.check(clock).set(CLOCK, tick).set(["change", tick % CHANGES_KEPT], { tick, keys });
      }
      return commit.commit();
    });
    if (!result.ok) return false;
    this.#clock = { key: CLOCK, value: tick, versionstamp: result.versionstamp };
    if (this.database.isShared) {
      const now = performance.now();
      this.#restsUntil = now + Math.min(MAX_REST_MS, Math.random() * REST_ROUND_TRIPS * (now - started));
    }
    return true;
  }

  /** Returns whether there was anything new. */
  async #catchUp(): Promise<boolean> {
    if (this.#clock && !this.database.isShared) return false;
    const [clock] = await this.database.readChecked<[number]>([CLOCK]);
    const { identity } = this.database;
    const last = identity === this.#identity ? this.#clock : undefined;
    if (last && clock.versionstamp === last.versionstamp) return false;
    if (!last || !await this.#readChanges(last.value ?? 0, clock.value ?? 0)) await this.#readAll();
    this.#clock = clock;
    this.#identity = identity;
    return true;
  }

  /** False when the list of changes no longer reaches back to `from`, or would cost more than reading everything. */
  async #readChanges(from: number, to: number): Promise<boolean> {
    if (to <= from || to - from > CHANGES_KEPT) return false;
    const ticks = Array.from({ length: to - from }, (_, index) => from + 1 + index);
    const changes = await this.#readMany<{ tick: number; keys: [Table, string][] }>(
      ticks.map((tick) => ["change", tick % CHANGES_KEPT]),
    );
    if (changes.some((change, index) => change.value?.tick !== ticks[index])) return false;
    const keys = changes.flatMap((change) => change.value!.keys);
    if (keys.length > 5000) return false;
    for (const { key, value } of await this.#readMany(keys)) {
      this.#mirror(key[0] as Table, key[1] as string, value ?? undefined);
    }
    return true;
  }

  /** KV reads ten keys in a request. */
  async #readMany<T>(keys: Deno.KvKey[]): Promise<Deno.KvEntryMaybe<T>[]> {
    const entries: Deno.KvEntryMaybe<T>[] = [];
    for (let at = 0; at < keys.length; at += 100) {
      const tens = Array.from({ length: 10 }, (_, ten) => keys.slice(at + ten * 10, at + ten * 10 + 10)).filter((ten) =>
        ten.length
      );
      entries.push(...(await this.database.run((kv) => Promise.all(tens.map((ten) => kv.getMany<T[]>(ten))))).flat());
    }
    return entries;
  }

  async #readAll(): Promise<void> {
    for (const table of TABLES) {
      const gone = new Set(this.all(table).keys());
      for await (const page of this.database.entries([table])) {
        for (const { key, value } of page) {
          gone.delete(key[1] as string);
          this.#mirror(table, key[1] as string, value);
        }
      }
      for (const key of gone) this.#mirror(table, key, undefined);
    }
  }

  #mirror(table: Table, key: string, value: unknown): void {
    const records = this.#tables.get(table);
    // A later release, on another node, may keep tables that this one does not know.
    if (!records) return;
    const old = records.get(key);
    if (value === undefined) records.delete(key);
    else records.set(key, value);
    for (const watcher of this.#watchers.get(table) ?? []) watcher(key, value as never, old as never);
  }
}
