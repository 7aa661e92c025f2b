import { createHash } from "node:crypto";
import type { Compiled } from "../compiled.ts";
import { namesOf, noteNames } from "../host_table.ts";
import type { Steps } from "../pace.ts";
import type { Host } from "../types/mod.ts";

/** A KV value holds at most 64 KiB. */
const MAX_CHUNK = 60_000;
const HOSTS_PER_CHUNK = 200;
const CHARACTERS_PER_STEP = 4000;
const NEWLINE = 10;

export type Chunks = Map<string, Uint8Array>;

/** A revision's first line: all of it but its texts and hosts. */
export type Context = Omit<Compiled, "texts">;

/** Any other line. */
export type Item = [kind: "text", path: string, text: string] | [kind: "host", name: string, host: Host];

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
  for (const [path, text] of Object.entries(texts)) {
    yield* stepsFor(text);
    hashes.push(...cut(JSON.stringify(["text", path, text]) + "\n", chunks));
  }
  let lines = "";
  for (const name of namesOf(hosts)) {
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
  const { fleet, base, sources }: Context = JSON.parse(lines.next().value);
  const texts: Record<string, string> = {};
  const hosts: Record<string, Host> = {};
  const names: string[] = [];
  for (const line of lines) {
    const [kind, name, value]: Item = JSON.parse(line);
    if (kind === "text") {
      texts[name] = value;
      yield* stepsFor(value);
    } else {
      hosts[name] = value;
      names.push(name);
      yield;
    }
  }
  noteNames(hosts, names);
  return { fleet: { ...fleet, hosts }, texts, base, sources };
}

/** A template can be a thousand times as long as a host, so it counts as many steps. */
export function* stepsFor(text: string): Steps {
  for (let left = text.length; left >= 0; left -= CHARACTERS_PER_STEP) yield;
}

/** Whether the chunks that follow this one can be read without it. */
export function endsLine(chunk: Uint8Array): boolean {
  return chunk.at(-1) === NEWLINE;
}

/** A chunk may end within a line, or within a character. */
export function* linesOf(chunks: Uint8Array[]): Generator<string> {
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

/** 24 bits of FNV-1a. */
export function scatter(text: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash >>> 8;
}
