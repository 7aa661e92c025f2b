import { Serial } from "../../mod/collections/serial.ts";
import { forEachPaced } from "../pace.ts";
import type { Database } from "./database.ts";
import type { Group } from "./group.ts";
import type { History, Position, RecordKey } from "./history.ts";
import { idOf, keyOf, type Mirror } from "./mirror.ts";
import { type Table, TABLES } from "./records.ts";
import { GUARD } from "./round.ts";

/** How often a snapshot follows the store again, to reach a moment at which the mirror holds only whole commits. */
const WHOLE_TRIES = 5;

/**
 * Keeps the mirror up with a shared store, and knows the versionstamp of each record in it. Following runs alongside
 * this node's own commits, so changes arrive in any order, and the one with the later versionstamp wins. Pages are
 * small, and the service answers machines while the next is fetched.
 */
export class Follower {
  /** The mirror holds every commit up to here, and perhaps some later ones. */
  position: Position | undefined;
  /** The mirror holds every commit that was made before this time, by `performance.now`. */
  currentAt = -Infinity;
  /** When the reading that is in progress began. */
  busySince: number | undefined;
  readonly #stamps = new Map([...TABLES, GUARD].map((table) => [table, new Map<string, string>()]));
  /** The versionstamps of deletions after `position`, so that an earlier write cannot bring a record back. */
  readonly #deleted = new Map<string, string>();
  readonly #readings = new Serial();
  #next: Promise<void> | undefined;
  #isTrusted = false;

  /** `commits` is the queue in which this node commits. Reading everything holds it. */
  constructor(readonly history: History, readonly mirror: Mirror, readonly commits: Serial) {}

  /** Whether the versionstamps are those of the store in use, so that a commit can be checked against them. */
  get isReady(): boolean {
    return this.#isTrusted && this.position?.identity.value === this.#database.identity;
  }

  /** Reads every commit that was made before the call. Callers who arrive during one reading share the next. */
  sync(): Promise<void> {
    return this.#next ??= this.#readings.run(async () => {
      this.#next = undefined;
      await this.#follow();
    });
  }

  /** Catches up, and calls `take` while the mirror holds no part of a commit without the rest. */
  whenWhole(take: () => void): Promise<void> {
    return this.#readings.run(async () => {
      for (let tries = 1; !await this.#follow() && tries < WHOLE_TRIES; tries++);
      take();
    });
  }

  /** Makes the next {@link sync} read everything. */
  distrust(): void {
    this.#isTrusted = false;
  }

  /** The check that a record or guard is in the store as it is in the mirror. */
  checkOf(id: string): Deno.AtomicCheck {
    const key = keyOf(id);
    return { key, versionstamp: this.#stamps.get(key[0])!.get(key[1]) ?? null };
  }

  /** Takes in one of this node's own commits. Give only the guards that it checked: others may hide unread commits. */
  accept({ writes }: Group, guards: Iterable<string>, stamp: string): void {
    if (stamp <= this.position!.stamp) return;
    for (const [table, key, value] of writes.values()) this.#put(table, key, value, stamp);
    for (const id of guards) this.#put(GUARD, keyOf(id)[1], true, stamp);
  }

  advance(to: Position): void {
    if (to.stamp >= this.position!.stamp) this.position = to;
    for (const [id, stamp] of this.#deleted) if (stamp <= to.stamp) this.#deleted.delete(id);
  }

  get #database(): Database {
    return this.history.database;
  }

  /** Returns false if it read records by key, since those may be from later commits than the position. */
  async #follow(): Promise<boolean> {
    const started = this.busySince = performance.now();
    try {
      const from = this.position;
      const { to, hasClocked } = await this.history.now(from);
      const keys = from && this.isReady ? await this.#readChanges(from, to, hasClocked) : undefined;
      if (keys === undefined) await this.commits.run(() => this.#readAll());
      this.currentAt = started;
      return keys === 0;
    } finally {
      this.busySince = undefined;
    }
  }

  /** Returns how many records it read by key, or undefined if the history since `from` is incomplete. */
  async #readChanges(from: Position, to: Position, hasClocked: boolean): Promise<number | undefined> {
    const guards = new Map<string, string>();
    let keys: RecordKey[] | undefined = [];
    // Clocked commits that are mixed with logged ones overwrite each other's slots in the ring.
    if (hasClocked) keys = to.count === from.count ? await this.history.clocked(from, to) : undefined;
    else if (to.stamp !== from.stamp) keys = await this.#readLog(from, to, guards);
    if (!keys) return undefined;
    for await (const page of this.#database.readMany(keys)) {
      for (const { key, value, versionstamp } of page) {
        this.#put(key[0] as Table, key[1] as string, value ?? undefined, versionstamp ?? to.stamp);
      }
    }
    // Guards come last, because a guard's versionstamp vouches for all the records that it stands for.
    for (const [id, stamp] of guards) this.#put(GUARD, keyOf(id)[1], true, stamp);
    this.advance(to);
    return keys.length;
  }

  /** Mirrors the log's writes and collects its guards. Returns the keys that came without values. */
  async #readLog(from: Position, to: Position, guards: Map<string, string>): Promise<RecordKey[] | undefined> {
    const keys: RecordKey[] = [];
    let { count } = from;
    for await (const page of this.history.logged(from, to)) {
      for (const { value: entry, versionstamp } of page) {
        count++;
        for (const [table, key, value] of entry.writes ?? []) this.#put(table, key, value, versionstamp);
        for (const id of entry.guards) guards.set(id, versionstamp);
        keys.push(...entry.keys ?? []);
      }
    }
    return count === to.count && count > from.count ? keys : undefined;
  }

  /** Takes the store's word for everything. It may be another store, or an older copy, with lower versionstamps. */
  async #readAll(): Promise<void> {
    this.#isTrusted = false;
    const { to } = await this.history.now();
    for (const table of [GUARD, ...TABLES] as const) {
      const stamps = new Map<string, string>();
      for await (const page of this.#database.entries([table])) {
        for (const { key, value, versionstamp } of page) {
          stamps.set(key[1] as string, versionstamp);
          if (table !== GUARD) this.mirror.put(table, key[1] as string, value);
        }
      }
      this.#stamps.set(table, stamps);
      if (table === GUARD) continue;
      await forEachPaced(this.mirror.all(table).keys(), (key) => {
        if (!stamps.has(key)) this.mirror.put(table, key, undefined);
      });
    }
    this.#deleted.clear();
    this.position = to;
    this.#isTrusted = true;
  }

  #put(table: Table | typeof GUARD, key: string, value: unknown, stamp: string): void {
    const stamps = this.#stamps.get(table);
    if (!stamps) return;
    const id = idOf(table, key);
    const known = stamps.get(key) ?? this.#deleted.get(id) ?? "";
    // A record that was read by key and found absent is dated with the position, which may be its own last write.
    if (stamp < known || stamp === known && (value !== undefined || !stamps.has(key))) return;
    if (value !== undefined) stamps.set(key, stamp);
    else {
      stamps.delete(key);
      this.#deleted.set(id, stamp);
    }
    if (table !== GUARD) this.mirror.put(table, key, value);
  }
}
