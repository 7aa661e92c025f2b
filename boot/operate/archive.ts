// The backup file: gzip of JSON lines. A header, the store's entries, the key files, and last a hash of all before it.
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { buffer } from "node:stream/consumers";
import { promisify } from "node:util";
import { createGzip, gunzip } from "node:zlib";
import { forEachPaced } from "../../infra/pace.ts";
import { FORMAT, TABLES } from "../../infra/store/mod.ts";
import { counted } from "../../mod/text/counted.ts";

const MAGIC = "bootloom-backup";
const MAX_BYTES = 2 ** 31 - 1;
const PIECE_SIZE = 64_000;
const KEY_NAME = /^\w[\w.-]*$/;

export type Entry = readonly [key: readonly (string | number)[], value: unknown];

export interface Archive {
  readonly time: number;
  readonly entries: readonly Entry[];
  /** The files of the keys folder, by name. */
  readonly keys: ReadonlyMap<string, Uint8Array>;
}

/** It takes the entries a page at a time, and holds only the compressed result. */
export async function encodeArchive(
  { time, pages, keys }: Omit<Archive, "entries"> & {
    readonly pages: AsyncIterable<Iterable<Entry>>;
  },
): Promise<Uint8Array> {
  const zip = createGzip();
  const zipped = buffer(zip);
  const sum = createHash("sha256");
  let text = "";
  // Deno compresses on this thread, so it is given one piece at a time.
  const endPiece = (): Promise<void> => {
    const piece = Buffer.from(text);
    sum.update(piece);
    text = "";
    return new Promise((resolve) => zip.write(piece, () => resolve()));
  };
  const add = (item: object): Promise<void> | undefined => {
    text += `${JSON.stringify(item)}\n`;
    return text.length >= PIECE_SIZE ? endPiece() : undefined;
  };
  const base64 = (bytes: Uint8Array): string => Buffer.from(bytes).toString("base64");
  try {
    await add({ [MAGIC]: FORMAT, time });
    for await (const page of pages) {
      await forEachPaced(
        page,
        ([key, value]) => add(value instanceof Uint8Array ? { key, bytes: base64(value) } : { key, value }),
      );
    }
    for (const [file, bytes] of keys) await add({ file, bytes: base64(bytes) });
    await endPiece();
    zip.write(`${JSON.stringify({ sha256: sum.digest("hex") })}\n`);
  } finally {
    zip.end();
  }
  return await zipped;
}

/** Throws unless the whole file is intact, and of a format that this release reads. */
export async function decodeArchive(file: Uint8Array): Promise<Archive> {
  const damaged = (): Error => new Error("it is damaged or cut short");
  if (file[0] !== 0x1f || file[1] !== 0x8b) throw new Error("it is not a Bootloom backup");
  const bytes = await promisify(gunzip)(file, { maxOutputLength: MAX_BYTES }).catch(() => Promise.reject(damaged()));
  const parse = (from: number, to: number): Record<string, never> | undefined => {
    try {
      return JSON.parse(bytes.toString("utf8", from, to)) ?? undefined;
    } catch {
      return undefined;
    }
  };
  const body = bytes.indexOf(10) + 1;
  const header = parse(0, body);
  if (typeof header?.[MAGIC] !== "number") throw new Error("it is not a Bootloom backup");
  if (header[MAGIC] > FORMAT) {
    throw new Error(`it holds state of format ${header[MAGIC]}, and this Bootloom reads up to ${FORMAT}; upgrade it`);
  }
  const end = bytes.lastIndexOf(10, -2) + 1;
  if (parse(end, bytes.length)?.sha256 !== createHash("sha256").update(bytes.subarray(0, end)).digest("hex")) {
    throw damaged();
  }
  const entries: Entry[] = [];
  const keys = new Map<string, Uint8Array>();
  for (let at = body; at < end;) {
    const item = parse(at, at = bytes.indexOf(10, at) + 1);
    const value = typeof item?.bytes === "string" ? new Uint8Array(Buffer.from(item.bytes, "base64")) : item?.value;
    if (typeof item?.file === "string" && isKeyName(item.file) && value instanceof Uint8Array) {
      keys.set(item.file, value);
    } else if (Array.isArray(item?.key) && value !== undefined) entries.push([item.key, value]);
    else throw damaged();
  }
  return { time: header.time, entries, keys };
}

/** False for a temporary file, whose name starts with a dot, and for a path that leads out of the keys folder. */
export function isKeyName(name: string): boolean {
  return KEY_NAME.test(name);
}

/** Whether a file begins as a backup does. The rest of it may be damaged. */
export async function isArchive(path: string): Promise<boolean> {
  try {
    const text = (await Deno.open(path)).readable.pipeThrough(new DecompressionStream("gzip"));
    for await (const start of text) return Buffer.from(start).toString("utf8", 0, 40).startsWith(`{"${MAGIC}"`);
  } catch {
    // It is not gzip.
  }
  return false;
}

export function summaryOf({ entries, keys }: Archive): string {
  const count = (tables: readonly unknown[]): number => entries.filter(([key]) => tables.includes(key[0])).length;
  const counts = { revision: count(["revision"]), record: count(TABLES), "key file": keys.size };
  return Object.entries(counts).map(([name, number]) => counted(number, name)).join(", ");
}
