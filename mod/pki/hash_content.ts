import { createHash, type Hash } from "node:crypto";
import { turn } from "../collections/turns.ts";
import { type Content, OpenContent } from "../content/mod.ts";

const BLOCK = 512 * 1024;

/** A SHA-256 hash of `content`, not yet finalised. It takes a block at a time, and lets other work run in between. */
export async function hashContent(content: Content): Promise<Hash> {
  const hash = createHash("sha256");
  const block = new Uint8Array(Math.min(BLOCK, content.size));
  using opened = await OpenContent.open(content);
  for (let at = 0; at < content.size; at += block.length) {
    const bytes = await opened.readInto(at, block);
    await turn();
    hash.update(bytes);
  }
  return hash;
}
