import type { Content } from "../content/content.ts";
import { HEADER, OPCODE } from "./codec.ts";
import { toNetascii } from "./netascii.ts";

const READ_AHEAD = 64 * 1024;

export interface BlockSource {
  readonly content: Content;
  /** Gives the count, which is short only at the end of the content, or undefined if the bytes have not been read yet. */
  readInto(position: number, into: Uint8Array): number | undefined;
  close(): void;
}

/**
 * Content as DATA packets, stored back to back so that a window is one slice. Blocks count from 1, and only their
 * number on the wire wraps around. In netascii, `first` must never decrease.
 */
export class Blocks {
  /** The number of the short block that ends the transfer; in netascii, unknown until it has been read. */
  last: number;
  /** The number of bytes on the wire; in netascii, unknown until the last block has been read. */
  size: number;
  readonly #reader: BlockSource;
  readonly #blockSize: number;
  readonly #text: NetasciiReader | undefined;
  #buffer = new Uint8Array();
  #first = 0;
  #count = 0;
  #length = 0;

  constructor(source: BlockSource, blockSize: number, netascii: boolean) {
    this.#reader = source;
    this.#blockSize = blockSize;
    this.#text = netascii ? new NetasciiReader(this.#reader) : undefined;
    this.size = netascii ? Infinity : source.content.size;
    this.last = Math.floor(this.size / blockSize) + 1;
  }

  /** Up to `count` packets, valid until the next call, or undefined if the source has none yet. Throws when the file has changed. */
  packets(first: number, count: number): Uint8Array | undefined {
    const end = Math.min(first + count, this.last + 1);
    if ((first < this.#first || end > this.#first + this.#count) && !this.#load(first, count)) return undefined;
    const stride = HEADER + this.#blockSize;
    return this.#buffer.subarray((first - this.#first) * stride, Math.min((end - this.#first) * stride, this.#length));
  }

  close(): void {
    this.#reader.close();
  }

  #load(first: number, wanted: number): boolean {
    const blockSize = this.#blockSize;
    const stride = HEADER + blockSize;
    // No read-ahead for the first window, so that a request which is never acknowledged costs little.
    const ahead = first === 1 ? wanted : wanted * Math.max(1, Math.floor(READ_AHEAD / (wanted * stride)));
    const count = Math.min(ahead, this.last - first + 1);
    if (this.#buffer.length < count * stride) this.#buffer = new Uint8Array(new ArrayBuffer(count * stride));
    const buffer = this.#buffer;
    const position = (first - 1) * blockSize;
    const start = count * HEADER;
    this.#count = 0;
    const read = (this.#text ?? this.#reader).readInto(position, buffer.subarray(start, count * stride));
    if (read === undefined) return false;
    if (read < count * blockSize) {
      this.size = position + read;
      this.last = Math.floor(this.size / blockSize) + 1;
    }
    this.#first = first;
    this.#count = Math.min(count, this.last - first + 1);
    this.#length = read + this.#count * HEADER;
    // The data was read into the end of the buffer. Move each block down to just after its header.
    for (let i = 0, at = 0; i < this.#count; i++, at += stride) {
      buffer.copyWithin(at + HEADER, start + i * blockSize, start + (i + 1) * blockSize);
      buffer[at] = 0;
      buffer[at + 1] = OPCODE.data;
      buffer[at + 2] = (first + i) >> 8;
      buffer[at + 3] = first + i;
    }
    return true;
  }
}

/** Converts as it goes, keeping only what lies at or after the latest position asked for. */
class NetasciiReader {
  #held = new Uint8Array();
  #heldAt = 0;
  #sourceAt = 0;

  constructor(readonly source: BlockSource) {}

  readInto(position: number, into: Uint8Array): number | undefined {
    const missing = position + into.length - this.#heldAt - this.#held.length;
    const raw = new Uint8Array(Math.max(0, missing));
    const count = this.source.readInto(this.#sourceAt, raw);
    if (count === undefined) return undefined;
    const more = toNetascii(raw.subarray(0, count));
    const all = new Uint8Array(this.#held.length + more.length);
    all.set(this.#held);
    all.set(more, this.#held.length);
    this.#sourceAt += count;
    this.#held = all.subarray(position - this.#heldAt);
    this.#heldAt = position;
    into.set(this.#held.subarray(0, into.length));
    return Math.min(into.length, this.#held.length);
  }
}
