// How nodes tell each other what they have committed to a shared store. There are two kinds of commit.
//
// A logged commit checks only the records that it used. It adds an entry to the log, under its own versionstamp, and
// adds one to a count, by which a reader knows that no entry is missing.
//
// A clocked commit checks the clock, advances it by one, and lists its keys in a ring. The first release knows only
// this kind. A logged commit moves the clock to a random place, so a node of that release fails its check and reads
// everything again.
import { randomInt } from "node:crypto";
import { serialize } from "node:v8";
import { type Database, IDENTITY } from "./database.ts";
import type { Group } from "./group.ts";
import { keyOf, type Write } from "./mirror.ts";
import type { Table } from "./records.ts";
import type { CheckedGroup } from "./round.ts";

const CLOCK = ["clock"];
const COUNT = ["logged"];
const WRITE_COUNT = ["logged-writes"];
const LOG = "log";
const RING_SIZE = 512;
/** To read more keys than this, ten in a request, costs more than to read everything. */
const MAX_RING_KEYS = 5000;
/** A node deletes its own entries beyond this many. The store deletes those that are older than the time. */
const LOG_KEPT = { entries: 20_000, ms: 600_000 } as const;
/** An entry must fit 64 KiB, with its guards. A larger one lists only its keys. */
const MAX_ENTRY_BYTES = 50_000;
/** A page of the log is decoded in one go, so its length is chosen to hold about this many writes. */
const WRITES_PER_PAGE = 2000;
const MAX_PAGE = 1000;
const NO_STAMP = "0".repeat(20);

export type RecordKey = readonly [table: Table, key: string];

export interface LogEntry {
  readonly writes?: readonly Write[];
  readonly keys?: readonly RecordKey[];
  readonly guards: readonly string[];
}

/** A moment in the store's history. */
export interface Position {
  /** The versionstamp of the last commit. Versionstamps sort as text, in the order of their commits. */
  readonly stamp: string;
  readonly identity: Deno.KvEntryMaybe<string>;
  readonly clock: Deno.KvEntryMaybe<number>;
  /** How many logged commits there have been. */
  readonly count: bigint;
  /** How many writes they held. */
  readonly writeCount: bigint;
  /** A check that fails once there has been a clocked commit. */
  readonly noneClocked: Deno.AtomicCheck;
}

export class History {
  /** The versionstamps of this process's entries in the log, oldest first. */
  readonly #own: string[] = [];

  constructor(readonly database: Database, readonly entriesKept: number = LOG_KEPT.entries) {}

  /** Where the store is, and whether there has been a clocked commit since `from`. */
  async now(from?: Position): Promise<{ to: Position; hasClocked: boolean }> {
    // A logged commit leaves the clock at a multiple of the ring's size, so the next clocked commit writes slot 1.
    const [identity, clock, count, writes, first, next] = await this.database.readChecked<
      [string, number, Deno.KvU64, Deno.KvU64, unknown, unknown]
    >([IDENTITY, CLOCK, COUNT, WRITE_COUNT, slotOf(1), slotOf(tickOf(from) + 1)]);
    const noneClocked = (clock.value ?? 0) % RING_SIZE === 0 ? first : clock;
    return {
      to: {
        stamp: clock.versionstamp ?? NO_STAMP,
        identity,
        clock,
        count: count.value?.value ?? 0n,
        writeCount: writes.value?.value ?? 0n,
        noneClocked,
      },
      hasClocked: [first, next].some(({ versionstamp }) => (versionstamp ?? NO_STAMP) > (from?.stamp ?? NO_STAMP)),
    };
  }

  /** The entries after `from`, up to and including `to`, a page at a time. Some may have been deleted. */
  async *logged(from: Position, to: Position): AsyncGenerator<Deno.KvEntry<LogEntry>[]> {
    const writesPerEntry = Number(to.writeCount - from.writeCount) / Number(to.count - from.count) || 1;
    const limit = Math.max(1, Math.min(MAX_PAGE, Math.round(WRITES_PER_PAGE / writesPerEntry)));
    for (let { stamp } = from; stamp < to.stamp;) {
      const range = { start: [LOG, `${stamp}+`], end: [LOG, `${to.stamp}+`] };
      const page = await this.database.run((kv) =>
        Array.fromAsync(kv.list<LogEntry>(range, { limit, batchSize: limit }))
      );
      yield page;
      if (page.length < limit) return;
      stamp = page.at(-1)!.versionstamp;
    }
  }

  /** The keys that clocked commits wrote, or undefined if the ring does not reach back to `from`. */
  async clocked(from: Position, to: Position): Promise<RecordKey[] | undefined> {
    const length = tickOf(to) - tickOf(from);
    if (length <= 0 || length > RING_SIZE) return undefined;
    const ticks = Array.from({ length }, (_, index) => tickOf(from) + 1 + index);
    const keys: RecordKey[] = [];
    let place = 0;
    for await (const page of this.database.readMany<{ tick: number; keys: RecordKey[] }>(ticks.map(slotOf))) {
      for (const { value } of page) {
        if (value?.tick !== ticks[place++] || keys.push(...value.keys) > MAX_RING_KEYS) return undefined;
      }
    }
    return keys;
  }

  /** Returns the commit's versionstamp, or undefined if one of the checks failed. */
  async commitLogged(group: CheckedGroup, checks: readonly Deno.AtomicCheck[]): Promise<string | undefined> {
    const [writes, guards] = [[...group.writes.values()], [...group.guards]];
    const entry: LogEntry = serialize(writes).length <= MAX_ENTRY_BYTES
      ? { writes, guards }
      : { keys: keysOf(group), guards };
    const dropped = this.#own.splice(0, this.#own.length >= this.entriesKept ? 2 : 0);
    const result = await this.database.write((kv) => {
      const commit = group.atomic(kv).check(...checks).set(CLOCK, randomInt(2 ** 42) * RING_SIZE);
      commit.sum(COUNT, 1n).sum(WRITE_COUNT, BigInt(writes.length));
      for (const id of guards) commit.set(keyOf(id), true);
      for (const stamp of dropped) commit.delete([LOG, stamp]);
      // The store replaces this symbol with the commit's versionstamp.
      return commit.set([LOG, Deno.Kv.prototype.commitVersionstamp()], entry, { expireIn: LOG_KEPT.ms }).commit();
    });
    if (!result.ok) return void this.#own.unshift(...dropped);
    this.#own.push(result.versionstamp);
    return result.versionstamp;
  }

  /** Returns the position after the commit, or undefined if the store has moved on from `from`. */
  async commitClocked(group: Group, from: Position): Promise<Position | undefined> {
    const tick = tickOf(from) + 1;
    const result = await this.database.write((kv) =>
      group.atomic(kv).check(from.identity, from.clock).set(CLOCK, tick)
        .set(slotOf(tick), { tick, keys: keysOf(group) }).commit()
    );
    if (!result.ok) return undefined;
    const clock = { key: CLOCK, value: tick, versionstamp: result.versionstamp };
    return { ...from, stamp: result.versionstamp, clock, noneClocked: clock };
  }
}

function tickOf(position: Position | undefined): number {
  return position?.clock.value ?? 0;
}

function slotOf(tick: number): Deno.KvKey {
  return ["change", tick % RING_SIZE];
}

function keysOf(group: Group): RecordKey[] {
  return [...group.writes.values()].map(([table, key]) => [table, key]);
}
