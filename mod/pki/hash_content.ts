import { createHash, type Hash } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import { type Content, ContentReader } from "../content/mod.ts";

const BLOCK = 512 * 1024;

/** A SHA-256 hash of `content`, not yet finalised. Reads a block at a time, and yields to the event loop in between. */
export async function hashContent(content: Content): Promise<Hash> {
  const hash = createHash("sha256");
  const block = new Uint8Array(Math.min(BLOCK, content.size));
  using reader = new ContentReader(content);
  for (let at = 0; at < content.size; at += block.length) {
    if (at > 0) await setImmediate();
    hash.update(block.subarray(0, reader.readInto(at, block)));
  }
  return hash;
}
