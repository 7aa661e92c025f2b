import { type Content, ContentReader } from "../content/mod.ts";

export const SECTOR = 2048;

/** A folder of 100,000 packages takes about 20 MiB. */
export const MAX_FOLDER_BYTES = 32 << 20;

/**
 * Limits the bytes read for one lookup. Records can share continuation areas, so a small image could cause huge reads.
 */
const MAX_LOOKUP_BYTES = 128 << 20;

export class ImageError extends Error {
  override name = "ImageError";
}

export function damaged(what: string): ImageError {
  return new ImageError(`the ISO is damaged: ${what}`);
}

/** Bytes of the image. With no `start` they are zeros that the image does not store. */
export interface Run {
  readonly start?: number;
  readonly length: number;
}

export interface Folder {
  readonly kind: "folder";
  /** Equal for the same folder, however it was reached. */
  readonly id: number;
  read(): Map<string, Node>;
}

export type Node =
  | Folder
  | { readonly kind: "file"; readonly runs: readonly Run[] }
  | { readonly kind: "link"; readonly target: string }
  | { readonly kind: "unreadable"; readonly reason: string };

export interface Volume {
  readonly format: "rock-ridge" | "udf" | "joliet" | "iso9660";
  readonly label: string;
  readonly root: Folder;
}

/** Reads little-endian fields with bounds checks, since the lengths stored in an image cannot be trusted. */
export class Fields {
  constructor(readonly bytes: Uint8Array) {}

  get length(): number {
    return this.bytes.length;
  }

  slice(at: number, length: number): Fields {
    if (length < 0 || at + length > this.length) throw damaged("a record is longer than the space that holds it");
    return new Fields(this.bytes.subarray(at, at + length));
  }

  uint(at: number, size: number): number {
    if (at + size > this.length) throw damaged("a record is cut short");
    let value = 0;
    for (let i = size - 1; i >= 0; i--) value = value * 256 + this.bytes[at + i];
    return value;
  }

  /** One character a byte. */
  latin1(at: number, length: number): string {
    return String.fromCharCode(...this.slice(at, length).bytes);
  }
}

/** The image's bytes. The file is open only during {@link Source.use}, so an image needs no closing. */
export class Source {
  #reader?: ContentReader;
  #bytesRead = 0;

  constructor(readonly content: Content) {}

  use<T>(work: () => T): T {
    try {
      return work();
    } finally {
      this.#reader?.close();
      this.#reader = undefined;
      this.#bytesRead = 0;
    }
  }

  require(start: number, length: number, what: string): void {
    if (start + length <= this.content.size) return;
    throw new ImageError(
      `the ISO is truncated or damaged: ${what} ends at byte ${start + length}, and the file has ${this.content.size}`,
    );
  }

  read(start: number, length: number, what: string): Fields {
    if (length > MAX_FOLDER_BYTES) throw damaged(`${what} claims ${length} bytes`);
    this.require(start, length, what);
    this.#bytesRead += length;
    if (this.#bytesRead > MAX_LOOKUP_BYTES) throw damaged("one path leads through too many records");
    this.#reader ??= new ContentReader(this.content);
    return new Fields(this.#reader.read(start, length));
  }
}

export function utf16be(bytes: Uint8Array): string {
  return new TextDecoder("utf-16be").decode(bytes.subarray(0, bytes.length & ~1));
}

/**
 * False for a name that cannot be a path component. Those are left out, so that no listing points outside the image.
 */
export function isUsableName(name: string): boolean {
  return name !== "" && name !== "." && name !== ".." && !/[/\0]/.test(name);
}
