import { Buffer } from "node:buffer";
import type { Compiled } from "../compiled.ts";
import { namesOf } from "../host_table.ts";
import { paced } from "../pace.ts";
import { urlLifetimeOf } from "../url_lifetime.ts";
import { ChunkStore, DamagedRevisionError, SWEEP, TRACKED } from "./chunk_store.ts";
import { type Chunks, type Context, cut, endsLine, fromChunks, hashOf, toChunks } from "./chunks.ts";
import type { Database } from "./database.ts";
import { type Dated, isOverLimit, replacedAt, RETENTION, type Retention, storedAt, writtenBy } from "./retention.ts";

export { REVISIONS_KEPT } from "./retention.ts";

const HEAD = ["head"];
/** One pruning tracks, and deletes, at most this many revisions. The next goes on from there. */
const REVISIONS_AT_ONCE = 100;

export interface Revision {
  readonly number: number;
  /** Equal for equal fleets. */
  readonly hash: string;
  readonly time: number;
  readonly actor: string;
  readonly note: string;
  readonly hosts: number;
  /** The hashes of the chunks that hold the list of the revision's content chunks. */
  readonly manifest: readonly string[];
}

type StoredRevision = Revision & Dated;

export interface CommitOptions {
  readonly actor: string;
  readonly note: string;
  /** The revision that the change was planned against; 0 for none. */
  readonly expect?: number;
}

export class RevisionMovedError extends Error {
  override name = "RevisionMovedError";

  constructor(expected: number, found: number) {
    super(`the plan was made against revision ${expected}, but revision ${found} is now in force; plan again`);
  }
}

/** The fleet's history. A revision never changes; one pointer says which is in force. */
export class Revisions {
  readonly chunks: ChunkStore;

  constructor(readonly database: Database) {
    this.chunks = new ChunkStore(database);
  }

  /** 0 before the first commit. */
  async head(): Promise<number> {
    return (await this.database.readChecked<[number]>([HEAD]))[0].value ?? 0;
  }

  async describe(number: number): Promise<Revision | undefined> {
    const stored = await this.#stored(number);
    return stored && withoutUpkeep(stored);
  }

  /** Newest first: all of them, or the newest `limit`. */
  async list(limit?: number): Promise<Revision[]> {
    if (limit !== undefined) {
      const newest = await this.database.run((kv) =>
        Array.fromAsync(kv.list<StoredRevision>({ prefix: ["revision"] }, { limit, reverse: true }))
      );
      return newest.map(({ value }) => withoutUpkeep(value));
    }
    const revisions: Revision[] = [];
    for await (const page of this.database.entries<StoredRevision>(["revision"])) {
      revisions.push(...page.map(({ value }) => withoutUpkeep(value)));
    }
    return revisions.reverse();
  }

  /** Undefined for a revision that was never made, or has been pruned. */
  load(number: number): Promise<Compiled | undefined> {
    return this.read(number, async (contents) => paced(fromChunks(await this.chunks.read(contents))));
  }

  /** Gives `use` the hashes of a revision's chunks. Undefined if there is no such revision, or it is pruned meanwhile. */
  async read<T>(number: number, use: (contents: readonly string[]) => Promise<T>): Promise<T | undefined> {
    const revision = await this.#stored(number);
    try {
      return revision && await use(await this.#contents(revision));
    } catch (error) {
      if (!(error instanceof DamagedRevisionError) || await this.#stored(number)) throw error;
    }
  }

  /**
   * Stores a fleet and puts it in force. Readers see either all of the change or none. An unchanged fleet adds nothing.
   * `latest` dates the revision. It returns an upper bound on the current time, so that no revision is pruned early.
   */
  async commit(
    compiled: Compiled,
    options: CommitOptions,
    latest: () => number = Date.now,
  ): Promise<{ revision: Revision; changed: boolean }> {
    const chunks: Chunks = new Map();
    const contents = (await paced(toChunks(compiled, chunks))).join(" ");
    const described = {
      hash: hashOf(contents),
      manifest: cut(contents, chunks),
      hosts: namesOf(compiled.fleet.hosts ?? {}).length,
    };
    while (true) {
      const [head, sweep] = await this.database.readChecked<[number, unknown]>([HEAD, SWEEP]);
      const number = head.value ?? 0;
      if (options.expect !== undefined && options.expect !== number) {
        throw new RevisionMovedError(options.expect, number);
      }
      const current = await this.#stored(number);
      if (current?.hash === described.hash) return { revision: withoutUpkeep(current), changed: false };
      const stored = new Set(current && await this.#contents(current));
      const added = [...chunks].filter(([hash]) => !stored.has(hash));
      await this.chunks.write(added);
      const revision = { ...described, number: number + 1, time: Date.now(), actor: options.actor, note: options.note };
      const upkeep = {
        storedAt: latest(),
        lifetimeMs: urlLifetimeOf(compiled.fleet) * 1000,
        written: added.reduce((sum, [, bytes]) => sum + bytes.length, writtenBy(current)),
      };
      const { ok } = await this.database.write((kv) =>
        kv.atomic().check(head, sweep).set(["revision", revision.number], { ...revision, upkeep })
          .set(HEAD, revision.number).commit()
      );
      if (ok) return { revision, changed: true };
    }
  }

  /**
   * Deletes the oldest revisions while no boot can need them, and then the chunks that are left unused, including those
   * of an interrupted commit. Its cost depends on what has changed, and not on what is kept. `earliest` is the earliest
   * time that it may be.
   */
  async prune(earliest: number = Date.now(), retention: Retention = RETENTION): Promise<void> {
    const [head, tracked] = await this.database.readChecked<[number, number]>([HEAD, TRACKED]);
    if (head.value === null) return;
    const { value: page } = await this.database.entries<StoredRevision>(["revision"], REVISIONS_AT_ONCE + 1).next();
    const oldest = (page as Deno.KvEntry<StoredRevision>[]).map(({ value }) => value);
    if (!await this.#track(tracked, oldest[0].number, head.value)) return;
    const count = await this.#countUnneeded(oldest, head.value, earliest, retention);
    // Delete revisions before chunks, so that no revision is ever left without its chunks.
    if (count > 0) {
      const keys = oldest.slice(0, count).map(({ number }) => ["revision", number]);
      const { ok } = await this.database.write((kv) =>
        keys.reduce((commit, key) => commit.delete(key), kv.atomic().check(head)).commit()
      );
      if (!ok) return;
    }
    await this.chunks.sweep(head, oldest[count].number);
  }

  /** Tells the chunk store of the revisions that it has not seen. Returns whether it has then seen all up to `head`. */
  async #track(tracked: Deno.KvEntryMaybe<number>, oldest: number, head: number): Promise<boolean> {
    if (tracked.value === null && head > 1) await this.chunks.suspectAll();
    const first = Math.max((tracked.value ?? 0) + 1, oldest);
    let check: Deno.AtomicCheck | undefined = tracked;
    let before = await this.#chunksUsedBy(first - 1);
    for (let number = first; number <= head; number++) {
      if (number - first === REVISIONS_AT_ONCE) return false;
      const after = await this.#chunksUsedBy(number);
      check = await this.chunks.track(check, number, before, after);
      if (!check) return false;
      before = after;
    }
    return true;
  }

  /** How many of `oldest`, from the first on, may be deleted. It never counts the last. */
  async #countUnneeded(
    oldest: StoredRevision[],
    head: number,
    earliest: number,
    retention: Retention,
  ): Promise<number> {
    if (head - oldest[0].number < retention.least) return 0;
    const [newest, previous] = await Promise.all([this.#stored(head), this.#stored(head - 1)]);
    if (!newest || !previous) return 0;
    // Two commits must agree that the time has passed, in case a node has started with its clock far ahead.
    const now = Math.min(earliest, storedAt(previous));
    for (let count = 0;; count++) {
      const revision = oldest[count];
      if (count === oldest.length - 1 || head - revision.number < retention.least) return count;
      if (isOverLimit(revision, newest, retention)) continue;
      const unusedMs = now - replacedAt(revision, oldest.slice(count + 1)) - retention.marginMs;
      if (unusedMs <= 0 || unusedMs <= (revision.upkeep?.lifetimeMs ?? await this.#readLifetimeMs(revision))) {
        return count;
      }
    }
  }

  /** Reads only the revision's first line. */
  async #readLifetimeMs({ number }: Revision): Promise<number> {
    const context = await this.read(number, async (contents): Promise<Context> => {
      const chunks: Uint8Array[] = [];
      do chunks.push(...await this.chunks.read([contents[chunks.length]])); while (!endsLine(chunks.at(-1)!));
      return JSON.parse(Buffer.concat(chunks).toString());
    }).catch(ignoreDamage);
    return context ? urlLifetimeOf(context.fleet) * 1000 : 0;
  }

  async #chunksUsedBy(number: number): Promise<Set<string>> {
    const revision = await this.#stored(number);
    return new Set(revision && [...revision.manifest, ...await this.#contents(revision).catch(ignoreDamage) ?? []]);
  }

  async #stored(number: number): Promise<StoredRevision | undefined> {
    return (await this.database.run((kv) => kv.get<StoredRevision>(["revision", number]))).value ?? undefined;
  }

  async #contents(revision: Revision): Promise<string[]> {
    return Buffer.concat(await this.chunks.read(revision.manifest)).toString().split(" ");
  }
}

function withoutUpkeep({ upkeep: _, ...revision }: StoredRevision): Revision {
  return revision;
}

/** Nothing can use a damaged revision, and it must not stop the pruning for good. */
function ignoreDamage(error: unknown): undefined {
  if (!(error instanceof DamagedRevisionError)) throw error;
}
