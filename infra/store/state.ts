import { setTimeout as sleep } from "node:timers/promises";
import type { Backend } from "./backend.ts";
import { type Database, StoreError } from "./database.ts";
import type { Group, Job, Transaction } from "./group.ts";
import { LocalBackend } from "./local_backend.ts";
import { Mirror, type StateReader, type Watcher, type Write } from "./mirror.ts";
import type { Table, Tables } from "./records.ts";
import { SharedBackend } from "./shared_backend.ts";

export type { StateReader, Transaction, Watcher };

export const MAX_WAITING_CHANGES = 20_000;
/** A DHCP client gives up on a request after about four seconds. */
const LATE_MS = 5000;
/** A late change marks the store as slow for this long, unless a prompt one follows it. */
const SLOW_FOR_MS = 10_000;

const SLOW = `changes wait over ${LATE_MS / 1000} s to be committed; check the store's disk and the way to it`;
const BEHIND = `reading the other nodes' changes takes over ${LATE_MS / 1000} s; check the way to the shared store`;

/** The records, mirrored in memory. A change appears in memory only once it is on disk. Changes are committed in groups. */
export class State implements StateReader {
  readonly #mirror = new Mirror();
  readonly #backend: Backend;
  readonly #waiting: Job[] = [];
  #isFlushing = false;
  /** 0 when the last change was prompt. */
  #slowUntil = 0;

  constructor(readonly database: Database, options: { readonly logEntriesKept?: number } = {}) {
    this.#backend = database.isShared
      ? new SharedBackend(database, this.#mirror, options.logEntriesKept)
      : new LocalBackend(database, this.#mirror);
  }

  get<T extends Table>(table: T, key: string): Tables[T] | undefined {
    return this.#mirror.get(table, key);
  }

  all<T extends Table>(table: T): ReadonlyMap<string, Tables[T]> {
    return this.#mirror.all(table);
  }

  /** Calls `watcher` for each record that changes, on this node or another. */
  watch<T extends Table>(table: T, watcher: Watcher<T>): void {
    this.#mirror.watch(table, watcher);
  }

  /** False until the store has been read once. Until then an absent record means nothing. */
  get isLoaded(): boolean {
    return this.#backend.isLoaded;
  }

  /** Why the records in memory may be out of date, or why a change would not be saved. */
  get problem(): string | undefined {
    return this.database.problem ?? (this.isLoaded ? this.delay : "the store has not been read yet");
  }

  /** The problem with a store that answers, but too slowly to serve machines from. */
  get delay(): string | undefined {
    const waitingSince = this.#waiting.length > 0 ? this.#waiting[0].since : undefined;
    const { readingSince } = this.#backend;
    if (waitingSince === undefined && readingSince === undefined && this.#slowUntil === 0) return undefined;
    const now = performance.now();
    if (now < this.#slowUntil || now - (waitingSince ?? now) > LATE_MS) return SLOW;
    return now - (readingSince ?? now) > LATE_MS ? BEHIND : undefined;
  }

  /** Whether other nodes write to the same store. */
  get isShared(): boolean {
    return this.database.isShared;
  }

  /** Reads the store the first time, and afterwards what other nodes have written. */
  sync(): Promise<void> {
    return this.#backend.sync();
  }

  /** Every record as of one moment. */
  snapshot(): Promise<Write[]> {
    return this.#mirror.snapshot((take) => this.#backend.whenWhole(take));
  }

  /** Fills the mirror from a local copy, for use until the store has been read. */
  assume<T extends Table>(table: T, records: Iterable<readonly [string, Tables[T]]>): void {
    if (this.isLoaded) return;
    for (const [key, value] of records) this.#mirror.put(table, key, value);
  }

  /**
   * Runs `change` and resolves once its writes are on disk, all or none. It may be run more than once, so it must do
   * nothing but read and write through the transaction; and it should write at most 200 records.
   *
   * On a shared store, the commit checks what `change` read through the transaction, as `round.ts` describes. Anything
   * else that it looks at may be out of date, unless it writes nothing.
   */
  transact<T>(change: (transaction: Transaction) => T): Promise<T> {
    if (this.#waiting.length >= MAX_WAITING_CHANGES) return Promise.reject(new StoreError("the store cannot keep up"));
    return new Promise<T>((resolve, reject) => {
      this.#waiting.push({ change, resolve, reject, since: performance.now(), failures: 0 });
      if (!this.#isFlushing) this.#flush();
    });
  }

  /** Resolves when nothing is waiting to be written. */
  async settle(): Promise<void> {
    while (this.#isFlushing) await sleep(1);
  }

  async #flush(): Promise<void> {
    this.#isFlushing = true;
    while (this.#waiting.length > 0) {
      try {
        await this.#backend.commit(this.#waiting, this.#finish);
      } catch (error) {
        for (const job of this.#waiting.splice(0)) job.reject(error);
      }
    }
    this.#isFlushing = false;
  }

  readonly #finish = (group: Group): void => {
    const { jobs } = group;
    if (jobs.length === 0) return;
    const span = this.#waiting.indexOf(jobs.at(-1)!) + 1;
    if (span === jobs.length) this.#waiting.splice(0, span);
    else this.#waiting.splice(0, span, ...this.#waiting.slice(0, span).filter((job) => !jobs.includes(job)));
    const now = performance.now();
    if (now - jobs[0].since > LATE_MS) this.#slowUntil = now + SLOW_FOR_MS;
    else if (group.writes.size > 0) this.#slowUntil = 0;
    group.end();
  };
}
