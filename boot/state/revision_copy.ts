import { createHash } from "node:crypto";
import { join } from "node:path";
import type { Compiled } from "../../infra/compiled.ts";
import { forEachPaced, paced } from "../../infra/pace.ts";
import { type Chunks, fromChunks, toChunks } from "../../infra/store/chunks.ts";
import { replaceFile } from "../../infra/store/mod.ts";
import { isRecord } from "../../infra/values.ts";
import { Serial } from "../../mod/collections/serial.ts";

const RETRY_MS = 10_000;
const BYTES_AT_ONCE = 60_000;

export interface Copied {
  readonly revision: number;
  /** The identity of the store that it came from. Format 1 has none. */
  readonly identity?: string;
  readonly compiled: Compiled;
}

/**
 * With a shared store: the revision in force, for a start while the store is unreachable. The file has a line with the
 * revision's number and a checksum, and then the revision's lines as the store has them. Format 1 wrote one JSON value.
 */
export class RevisionCopy {
  readonly path: string;
  readonly #saves = new Serial();
  #unsaved: { readonly copied: Copied; readonly retryAt: number } | undefined;

  constructor(dir: string) {
    this.path = join(dir, "last-revision.json");
  }

  async read(): Promise<Copied | "missing" | "damaged"> {
    try {
      return await parse(await Deno.readFile(this.path)) ?? "damaged";
    } catch (error) {
      return error instanceof Deno.errors.NotFound ? "missing" : "damaged";
    }
  }

  /** It never fails, since the copy only helps the next start. */
  save(copied: Copied): Promise<void> {
    this.#unsaved = undefined;
    return this.#saves.run(async () => {
      try {
        await this.#write(copied);
        this.#unsaved = undefined;
      } catch {
        this.#unsaved = { copied, retryAt: performance.now() + RETRY_MS };
        // A start from the copy of an earlier revision would undo a change that machines have seen.
        await Deno.remove(this.path).catch(() => {});
      }
    });
  }

  /** Repeats a save that has failed, once in a while. */
  async retry(): Promise<void> {
    if (this.#unsaved && performance.now() > this.#unsaved.retryAt) await this.save(this.#unsaved.copied);
  }

  async #write({ compiled, ...about }: Copied): Promise<void> {
    const chunks: Chunks = new Map();
    const pieces = (await paced(toChunks(compiled, chunks))).map((hash) => chunks.get(hash)!);
    const header = JSON.stringify({ ...about, sha256: await checksumOf(about, pieces) });
    await replaceFile(this.path, [`${header}\n`, ...pieces]);
  }
}

async function parse(bytes: Uint8Array): Promise<Copied | undefined> {
  const body = bytes.indexOf(10) + 1 || bytes.length;
  const first = new TextDecoder("utf-8", { fatal: true }).decode(bytes.subarray(0, body));
  const { revision, identity, sha256, compiled } = JSON.parse(first);
  if (!Number.isInteger(revision) || revision < 1) return undefined;
  if (body === bytes.length) {
    const isWhole = isRecord(compiled.fleet) && isRecord(compiled.texts) && typeof compiled.base === "string" &&
      Array.isArray(compiled.sources);
    return isWhole ? { revision, compiled } : undefined;
  }
  const pieces: Uint8Array[] = [];
  for (let at = body; at < bytes.length; at += BYTES_AT_ONCE) pieces.push(bytes.subarray(at, at + BYTES_AT_ONCE));
  if (sha256 !== await checksumOf({ revision, identity }, pieces)) return undefined;
  return { revision, identity, compiled: await paced(fromChunks(pieces)) };
}

async function checksumOf(
  { revision, identity }: Omit<Copied, "compiled">,
  pieces: readonly Uint8Array[],
): Promise<string> {
  const sum = createHash("sha256").update(`${revision} ${identity}\n`);
  await forEachPaced(pieces, (piece) => void sum.update(piece));
  return sum.digest("hex");
}
