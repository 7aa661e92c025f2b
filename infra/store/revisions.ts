import { Buffer } from "node:buffer";
import type { Compiled } from "../compiled.ts";
import { paced } from "../pace.ts";
import { type Chunks, cut, fromChunks, hashOf, toChunks } from "./chunks.ts";
import { type Database, StoreError } from "./database.ts";

export const REVISIONS_KEPT = 50;

const HEAD = ["head"];
/** Written whenever chunks are deleted, so that a commit notices that chunks which it relies on may be gone. */
const SWEEP = ["sweep"];
/** KV allows at most 800 KiB in a commit, and ten keys in a read. */
const CHUNKS_AT_ONCE = 10;
/** Pages are small because KV cannot list keys without their values. */
const CHUNKS_PER_PAGE = 25;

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
  constructor(readonly database: Database) {}

  /** 0 before the first commit. */
  async head(): Promise<number> {
    return (await this.database.readChecked<[number]>([HEAD]))[0].value ?? 0;
  }

  async describe(number: number): Promise<Revision | undefined> {
    return (await this.database.run((kv) => kv.get<Revision>(["revision", number]))).value ?? undefined;
  }

  /** Newest first. */
  async list(): Promise<Revision[]> {
    const pages = await Array.fromAsync(this.database.entries<Revision>(["revision"]));
    return pages.flat().map((entry) => entry.value).reverse();
  }

  /** Undefined for a revision that was never made, or has been pruned. */
  async load(number: number): Promise<Compiled | undefined> {
    const revision = await this.describe(number);
    return revision && await paced(fromChunks(await this.#read(await this.#contents(revision))));
  }

  /**
   * Stores a fleet and puts it in force. Readers see either all of the change or none. An unchanged fleet adds nothing.
   */
  async commit(compiled: Compiled, options: CommitOptions): Promise<{ revision: Revision; changed: boolean }> {
    const chunks: Chunks = new Map();
    const contents = (await paced(toChunks(compiled, chunks))).join(" ");
    const described = {
      hash: hashOf(contents),
      manifest: cut(contents, chunks),
      hosts: Object.keys(compiled.fleet.hosts ?? {}).length,
    };
    while (true) {
      const [head, sweep] = await this.database.readChecked<[number, unknown]>([HEAD, SWEEP]);
      const number = head.value ?? 0;
      if (options.expect !== undefined && options.expect !== number) {
        throw new RevisionMovedError(options.expect, number);
      }
      const current = await this.describe(number);
      if (current?.hash === described.hash) return { revision: current, changed: false };
      const stored = new Set(current && await this.#contents(current));
      await this.#write([...chunks].filter(([hash]) => !stored.has(hash)));
      const revision = { ...described, number: number + 1, time: Date.now(), actor: options.actor, note: options.note };
      const { ok } = await this.database.write((kv) =>
        kv.atomic().check(head, sweep).set(["revision", revision.number], revision).set(HEAD, revision.number).commit()
      );
      if (ok) return { revision, changed: true };
    }
  }

  /**
   * Deletes all but the newest `keep` revisions, and every chunk that those do not use, including chunks left by an
   * interrupted commit. A commit in progress loses its chunks too, but notices through {@link SWEEP} and writes them
   * again. A commit that finishes during the pruning moves the head, which stops the pruning.
   */
  async prune(keep: number = REVISIONS_KEPT): Promise<void> {
    const [head] = await this.database.readChecked<[number]>([HEAD]);
    const revisions = await this.list();
    const used = new Set<unknown>();
    for (const revision of revisions.slice(0, keep)) {
      for (const hash of [...revision.manifest, ...await this.#contents(revision)]) used.add(hash);
    }
    // Delete revisions before chunks, so that no revision is ever left without its chunks.
    const keys: Deno.KvKey[] = revisions.slice(keep).map(({ number }) => ["revision", number]);
    for await (const page of this.database.entries(["chunk"], CHUNKS_PER_PAGE)) {
      for (const { key } of page) if (!used.has(key[1])) keys.push(key);
    }
    for (let at = 0; at < keys.length; at += 900) {
      const { ok } = await this.database.write((kv) =>
        keys.slice(at, at + 900).reduce((commit, key) => commit.delete(key), kv.atomic().check(head).set(SWEEP, true))
          .commit()
      );
      if (!ok) return;
    }
  }

  async #contents(revision: Revision): Promise<string[]> {
    return Buffer.concat(await this.#read(revision.manifest)).toString().split(" ");
  }

  async #read(hashes: readonly string[]): Promise<Uint8Array[]> {
    const chunks: Uint8Array[] = [];
    for (let at = 0; at < hashes.length; at += CHUNKS_AT_ONCE) {
      const keys = hashes.slice(at, at + CHUNKS_AT_ONCE).map((hash) => ["chunk", hash]);
      for (const { key, value } of await this.database.run((kv) => kv.getMany<Uint8Array[]>(keys))) {
        if (!(value instanceof Uint8Array) || hashOf(value) !== key[1]) {
          throw new StoreError("a stored revision is damaged; restore a backup into a new state folder");
        }
        chunks.push(value);
      }
    }
    return chunks;
  }

  async #write(chunks: [string, Uint8Array][]): Promise<void> {
    for (let at = 0; at < chunks.length; at += CHUNKS_AT_ONCE) {
      await this.database.write((kv) =>
        chunks.slice(at, at + CHUNKS_AT_ONCE).reduce(
          (commit, [hash, bytes]) => commit.set(["chunk", hash], bytes),
          kv.atomic(),
        ).commit()
      );
    }
  }
}
