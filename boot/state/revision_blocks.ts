// Revisions share unchanged chunks in the store. Here they share them in memory, in a form that a boot can use.
import { resolve } from "node:path";
import type { Compiled } from "../../infra/compiled.ts";
import { forEachPaced, paced, type Steps } from "../../infra/pace.ts";
import { type Page, PageWriter } from "../../infra/packed_hosts.ts";
import { CHUNKS_AT_ONCE, type ChunkStore } from "../../infra/store/chunk_store.ts";
import { type Context, endsLine, type Item, linesOf, stepsFor } from "../../infra/store/chunks.ts";
import { secretsOf } from "../media/private_paths.ts";

/** Estimates of memory: for each character of parsed and indexed JSON, and for the objects of one page. */
const BYTES_PER_PARSED = 8;
const BYTES_PER_PAGE = 700;

/** The content of the fewest chunks that begin and end with a line. */
export interface Block {
  readonly hashes: readonly string[];
  /** Only a revision's first block has one. */
  readonly context?: Context;
  readonly texts: readonly (readonly [string, string])[];
  readonly pages: readonly Page[];
  /** The secret files that its hosts name. */
  readonly secretFiles: readonly string[];
  readonly bytes: number;
}

/** The blocks that are in memory, each for as long as a revision holds it. */
export class RevisionBlocks {
  /** An estimate of the memory that they take. */
  bytes = 0;
  /** How many revisions hold each block, by the block's first hash. */
  readonly #held = new Map<string, Map<Block, number>>();

  constructor(readonly chunks: Pick<ChunkStore, "read">) {}

  /** The blocks of the revision that has these chunks. It reads only those that are not held. */
  async read(contents: readonly string[]): Promise<Block[]> {
    let ahead = new Map<string, Uint8Array>();
    const chunkAt = async (at: number): Promise<Uint8Array> => {
      if (!ahead.has(contents[at])) {
        const hashes = contents.slice(at, at + CHUNKS_AT_ONCE).filter((hash, n) => n === 0 || !this.#held.has(hash));
        ahead = new Map((await this.chunks.read(hashes)).map((chunk, n) => [hashes[n], chunk]));
      }
      return ahead.get(contents[at])!;
    };
    const readBlock = async (at: number): Promise<Block> => {
      const chunks: Uint8Array[] = [];
      do chunks.push(await chunkAt(at + chunks.length)); while (!endsLine(chunks.at(-1)!));
      return await paced(parseBlock(contents.slice(at, at + chunks.length), chunks));
    };
    const blocks: Block[] = [];
    for (let at = 0; at < contents.length; at += blocks.at(-1)!.hashes.length) {
      const candidates = this.#held.get(contents[at])?.keys();
      const held = candidates?.find(({ hashes }) => hashes.every((hash, n) => hash === contents[at + n]));
      blocks.push(held ?? await readBlock(at));
    }
    return blocks;
  }

  hold(blocks: readonly Block[]): void {
    for (const block of blocks) {
      const holders = this.#held.get(block.hashes[0]) ?? new Map<Block, number>();
      if (!holders.has(block)) this.bytes += block.bytes;
      this.#held.set(block.hashes[0], holders.set(block, (holders.get(block) ?? 0) + 1));
    }
  }

  release(blocks: readonly Block[]): void {
    for (const block of blocks) {
      const holders = this.#held.get(block.hashes[0])!;
      if (holders.set(block, holders.get(block)! - 1).get(block)! > 0) continue;
      this.bytes -= block.bytes;
      holders.delete(block);
      if (holders.size === 0) this.#held.delete(block.hashes[0]);
    }
  }
}

/** A revision without its hosts. Their secret files count among its `sources`, so that they are never served. */
export async function withoutHosts({ fleet, base, sources }: Context, blocks: readonly Block[]): Promise<Compiled> {
  const hidden = [...sources];
  const seen = new Set<string>();
  await forEachPaced(blocks.values().flatMap(({ secretFiles }) => secretFiles), (file) => {
    if (!seen.has(file)) hidden.push(resolve(base, file));
    seen.add(file);
  });
  return { fleet, texts: Object.fromEntries(blocks.flatMap(({ texts }) => texts)), base, sources: hidden };
}

function* parseBlock(hashes: readonly string[], chunks: Uint8Array[]): Steps<Block> {
  const writer = new PageWriter();
  const texts: [string, string][] = [];
  const secretFiles = new Set<string>();
  let context: Context | undefined;
  let bytes = 0;
  for (const line of linesOf(chunks)) {
    const item: Context | Item = JSON.parse(line);
    if (!Array.isArray(item)) {
      context = item;
      bytes += line.length * BYTES_PER_PARSED;
    } else if (item[0] === "text") {
      texts.push([item[1], item[2]]);
      bytes += line.length * 2;
    } else {
      writer.add(line, item[1], item[2]);
      const secrets = line.includes('"secret"') ? secretsOf(item[2]) : [];
      for (const { secret } of secrets) if ("file" in secret) secretFiles.add(secret.file);
    }
    yield* stepsFor(line);
  }
  const pages = writer.finish();
  for (const { packed, keys } of pages) bytes += packed.byteLength + keys.byteLength + BYTES_PER_PAGE;
  return { hashes, context, texts, pages, secretFiles: [...secretFiles], bytes };
}
