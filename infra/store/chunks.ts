import { createHash } from "node:crypto";
import type { Compiled } from "../compiled.ts";
import type { Steps } from "../pace.ts";

/** A KV value holds at most 64 KiB. */
const MAX_CHUNK = 60_000;
const HOSTS_PER_CHUNK = 200;

export type Chunks = Map<string, Uint8Array>;

export function hashOf(data: Uint8Array | string): string {
  return createHash("sha256").update(data).digest("hex").slice(0, 32);
}

/**
 * Writes a revision as lines of JSON, cut into chunks that are named by their hash. Chunk boundaries depend on the
 * hashes of host names, not on positions. So a change to one host leaves the other chunks as they were, and revisions
 * share them.
 */
export function* toChunks(
  { fleet: { hosts = {}, ...fleet }, texts, base, sources }: Compiled,
  chunks: Chunks,
): Steps<string[]> {
  const hashes = cut(JSON.stringify({ fleet, base, sources }) + "\n", chunks);
  for (const entry of Object.entries(texts)) hashes.push(...cut(JSON.stringify(["text", ...entry]) + "\n", chunks));
  let lines = "";
  for (const name of Object.keys(hosts)) {
    yield;
    lines += JSON.stringify(["host", name, hosts[name]]) + "\n";
    if (scatter(name) % HOSTS_PER_CHUNK !== 0) continue;
    hashes.push(...cut(lines, chunks));
    lines = "";
  }
  return [...hashes, ...cut(lines, chunks)];
}

export function* fromChunks(chunks: Uint8Array[]): Steps<Compiled> {
  const lines = linesOf(chunks);
  const { fleet, base, sources } = JSON.parse(lines.next().value);
  const parts = { text: {} as Record<string, never>, host: {} as Record<string, never> };
  for (const line of lines) {
    const [kind, name, value] = JSON.parse(line) as ["text" | "host", string, never];
    parts[kind][name] = value;
    yield;
  }
  return { fleet: { ...fleet, hosts: parts.host }, texts: parts.text, base, sources };
}

/** A chunk may end within a line, or within a character. */
function* linesOf(chunks: Uint8Array[]): Generator<string> {
  const decoder = new TextDecoder();
  let begun = "";
  for (const chunk of chunks) {
    const lines = decoder.decode(chunk, { stream: true }).split("\n");
    lines[0] = begun + lines[0];
    begun = lines.pop()!;
    yield* lines;
  }
}

/** Adds `text` to `chunks`, and gives the hashes of its pieces. */
export function cut(text: string, chunks: Chunks): string[] {
  const bytes = new TextEncoder().encode(text);
  const hashes: string[] = [];
  for (let at = 0; at < bytes.length; at += MAX_CHUNK) {
    const chunk = bytes.slice(at, at + MAX_CHUNK);
    const hash = hashOf(chunk);
    hashes.push(hash);
    chunks.set(hash, chunk);
  }
  return hashes;
}

/** FNV-1a. */
function scatter(text: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash >>> 8;
}
