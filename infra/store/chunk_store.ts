import { hashOf } from "./chunks.ts";
import { type Database, StoreError } from "./database.ts";

/** Written whenever chunks are deleted, so that a commit notices that chunks which it relies on may be gone. */
export const SWEEP = ["sweep"];
/** The newest revision that {@link LAST_USE} accounts for. */
export const TRACKED = ["tracked"];
/** By hash: the last revision that uses the chunk, or `Infinity` while the newest does. */
const LAST_USE = "last-use";
/** By revision, then hash: chunks to look at once that revision is deleted. Under 0 are those that have just been written. */
const SUSPECT = "suspect";

/** KV allows at most 800 KiB in a commit, and ten keys in a read. */
export const CHUNKS_AT_ONCE = 10;
/** KV allows at most 1,000 writes in a commit, and a hash takes up to three. */
const HASHES_AT_ONCE = 300;
/** Pages are small because KV cannot list keys without their values. */
const CHUNKS_PER_PAGE = 25;

export class DamagedRevisionError extends StoreError {
  constructor() {
    super("a stored revision is damaged; restore a backup into a new state folder");
  }
}

/**
 * The chunks of all revisions. It tracks which revision was the last to use each, so that unused chunks can be found
 * without reading every revision. A store that lacks those records, as after a restore, gets them from {@link track}.
 */
export class ChunkStore {
  constructor(readonly database: Database) {}

  async read(hashes: readonly string[]): Promise<Uint8Array[]> {
    const chunks: Uint8Array[] = [];
    for (const some of groupsOf(hashes, CHUNKS_AT_ONCE)) {
      for (const { key, value } of await this.#get("chunk", some)) {
        if (!(value instanceof Uint8Array) || hashOf(value) !== key[1]) throw new DamagedRevisionError();
        chunks.push(value);
      }
    }
    return chunks;
  }

  /** Each is a suspect until a revision uses it, so an interrupted commit leaves nothing behind for good. */
  async write(chunks: readonly [string, Uint8Array][]): Promise<void> {
    for (const some of groupsOf(chunks, CHUNKS_AT_ONCE)) {
      await this.#commit((commit) => {
        for (const [hash, bytes] of some) commit.set(["chunk", hash], bytes).set([SUSPECT, 0, hash], true);
      });
    }
  }

  /** Makes every chunk a suspect, for a store that has not been tracked before. */
  async suspectAll(): Promise<void> {
    for await (const page of this.database.entries(["chunk"], CHUNKS_PER_PAGE)) {
      await this.#commit((commit) => page.forEach(({ key }) => commit.set([SUSPECT, 0, key[1]], true)));
    }
  }

  /**
   * Records that revision `number` uses the chunks `after`, where the one before it used `before`. `tracked` is the entry
   * of {@link TRACKED}. It gives the new entry, or undefined if another node is doing the same work.
   */
  async track(
    tracked: Deno.AtomicCheck,
    number: number,
    before: ReadonlySet<string>,
    after: ReadonlySet<string>,
  ): Promise<Deno.AtomicCheck | undefined> {
    const groups = groupsOf([...before.symmetricDifference(after)], HASHES_AT_ONCE);
    while (true) {
      const some = groups.pop() ?? [];
      const result = await this.#commit((commit) => {
        commit.check(tracked);
        for (const hash of some) {
          if (after.has(hash)) commit.set([LAST_USE, hash], Infinity).delete([SUSPECT, 0, hash]);
          else commit.set([LAST_USE, hash], number - 1).set([SUSPECT, number - 1, hash], true);
        }
        if (groups.length === 0) commit.set(TRACKED, number);
      });
      if (!result.ok) return undefined;
      if (groups.length === 0) return { key: TRACKED, versionstamp: result.versionstamp };
    }
  }

  /**
   * Deletes the chunks that no revision from `oldest` on uses. Every revision up to `head` must have been tracked. A
   * commit in progress loses its chunks too, but notices through {@link SWEEP} and writes them again. A commit that
   * finishes meanwhile moves the head, which stops the sweep.
   */
  async sweep(head: Deno.AtomicCheck, oldest: number): Promise<void> {
    while (true) {
      const suspects = await this.database.run((kv) =>
        Array.fromAsync(kv.list({ prefix: [SUSPECT], end: [SUSPECT, oldest] }, { limit: HASHES_AT_ONCE }))
      );
      if (suspects.length === 0) return;
      const unused: Deno.KvKeyPart[] = [];
      for (const some of groupsOf(suspects.map(({ key }) => key[2]), CHUNKS_AT_ONCE)) {
        for (const { key, value } of await this.#get(LAST_USE, some)) if (Number(value) < oldest) unused.push(key[1]);
      }
      const { ok } = await this.#commit((commit) => {
        commit.check(head);
        for (const { key } of suspects) commit.delete(key);
        for (const hash of unused) commit.delete(["chunk", hash]).delete([LAST_USE, hash]);
        if (unused.length > 0) commit.set(SWEEP, true);
      });
      if (!ok || suspects.length < HASHES_AT_ONCE) return;
    }
  }

  #get(prefix: string, hashes: readonly Deno.KvKeyPart[]): Promise<Deno.KvEntryMaybe<unknown>[]> {
    return this.database.run((kv) => kv.getMany(hashes.map((hash) => [prefix, hash])));
  }

  #commit(fill: (commit: Deno.AtomicOperation) => void): Promise<Deno.KvCommitResult | Deno.KvCommitError> {
    return this.database.write((kv) => {
      const commit = kv.atomic();
      fill(commit);
      return commit.commit();
    });
  }
}

function groupsOf<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, n) => items.slice(n * size, (n + 1) * size));
}
