import { createHash, type Hash } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import { type Content, ContentReader } from "../content/mod.ts";

const BLOCK = 512 * 1024;

/** A SHA-256 fed with `content` and left open. It works a block at a time, and lets other work run in between. */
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
