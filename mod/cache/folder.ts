// An entry is up to four files. Only the holder of its claim changes them.
//   KEY          the file, renamed into place once it is complete and checked
//   KEY.json     its hash and HTTP validators; the modification time is the entry's last use
//   KEY.part     a download under way or cut short; the lock on this file is the claim
//   KEY.resume   the If-Range value for the version in KEY.part
import { join } from "node:path";
import { LruMap } from "../collections/lru_map.ts";
import { type Content, fileContent } from "../content/mod.ts";
import { Claim, type Facts, optional } from "./claim.ts";

export interface Entry {
  readonly content: Content;
  /** Undefined if the file has changed since the cache wrote it. */
  readonly facts: Facts | undefined;
}

/** A complete or partial file. */
export interface Stored {
  /** `KEY` or `KEY.part`. */
  readonly name: string;
  readonly bytes: number;
  readonly usedAt: number;
}

export const PART = ".part";
const STORED_FILE = /^(?:sha256|url)-[0-9a-f]{64}(\.part)?$/;
const FACTS_KEPT = 1024;
/** A use is written to the disk at most this often. It matters only to the order of eviction in another process. */
const TOUCH_MS = 10_000;

/** The cache's files. No call blocks the thread. */
export class Folder {
  /** Spares a request the reading of `KEY.json`. */
  readonly #known = new LruMap<string, Facts & { readonly stamp: string }>(FACTS_KEPT);
  readonly #touchedAt = new LruMap<string, number>(FACTS_KEPT);

  constructor(readonly dir: string) {}

  /** Facts that were read earlier for this version of the file are used again if `areCurrent` accepts them. */
  async read(key: string, areCurrent?: (facts: Facts) => boolean): Promise<Entry | undefined> {
    const path = join(this.dir, key);
    const info = await optional(Deno.stat(path));
    if (!info?.isFile) return undefined;
    const content = fileContent(path, info);
    let facts = this.#known.get(key);
    if (facts?.stamp !== content.tag || !areCurrent?.(facts)) {
      facts = await optional(Deno.readTextFile(`${path}.json`).then(JSON.parse));
      if (facts?.stamp !== content.tag || typeof facts.sha256 !== "string") return { content, facts: undefined };
      this.#known.set(key, facts);
    }
    // A tag made from the hash is the same on every node, so a machine can resume its download from another node.
    return { content: { ...content, tag: facts.sha256.slice(0, 32) }, facts };
  }

  /** Marks the entry as used. Errors are ignored, so that a cache on a read-only disk still serves files. */
  async touch(key: string): Promise<void> {
    if (performance.now() - (this.#touchedAt.peek(key) ?? -Infinity) < TOUCH_MS) return;
    this.#touchedAt.set(key, performance.now());
    const now = new Date();
    await optional(Deno.utime(join(this.dir, `${key}.json`), now, now));
  }

  async tryClaim(key: string): Promise<Claim | undefined> {
    await Deno.mkdir(this.dir, { recursive: true, mode: 0o700 });
    return await Claim.take(join(this.dir, key));
  }

  /** Undefined if there is no such file. */
  async sizeOf(name: string): Promise<number | undefined> {
    return (await optional(Deno.stat(join(this.dir, name))))?.size;
  }

  async *list(): AsyncGenerator<Stored> {
    for await (const { name } of Deno.readDir(this.dir)) {
      if (!STORED_FILE.test(name)) continue;
      const path = join(this.dir, name);
      const [file, facts] = await Promise.all([path, `${path}.json`].map((one) => optional(Deno.stat(one))));
      if (file) yield { name, bytes: file.size, usedAt: (facts ?? file).mtime?.getTime() ?? 0 };
    }
  }
}
