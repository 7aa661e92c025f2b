import { type Content, ContentReader, OpenContent } from "../content/mod.ts";
import type { BlockSource } from "./blocks.ts";

const READ_AHEAD = 128 * 1024;

/** A source that never blocks the thread. After it has answered "not yet", it calls `onReady` once it can do better. */
export function backgroundSource(content: Content, onReady: () => void): BlockSource {
  const isInMemory = content.extents.every((extent) => extent instanceof Uint8Array);
  return isInMemory ? new ContentReader(content) : new BackgroundSource(content, onReady);
}

class BackgroundSource implements BlockSource {
  readonly #opened: Promise<OpenContent>;
  #buffer = new Uint8Array();
  #held: Uint8Array = this.#buffer;
  #heldAt = 0;
  #reading: Promise<void> | undefined;
  #failure: unknown;
  #isClosed = false;

  constructor(readonly content: Content, readonly onReady: () => void) {
    this.#opened = OpenContent.open(content);
    this.#opened.catch((error) => this.#failure = error);
  }

  readInto(position: number, into: Uint8Array): number | undefined {
    if (this.#failure) throw this.#failure;
    const length = Math.max(0, Math.min(into.length, this.content.size - position));
    if (length === 0) return 0;
    const from = position - this.#heldAt;
    if (from >= 0 && from + length <= this.#held.length) {
      into.set(this.#held.subarray(from, from + length));
      return length;
    }
    // No read-ahead at the start, so that a request which is never acknowledged costs little.
    this.#reading ??= this.#read(position, position === 0 ? length : Math.max(length, READ_AHEAD));
    return undefined;
  }

  close(): void {
    this.#isClosed = true;
    Promise.resolve(this.#reading).then(() => this.#opened).then((opened) => opened[Symbol.dispose]())
      .catch(() => {});
  }

  async #read(position: number, length: number): Promise<void> {
    if (this.#buffer.length < length) this.#buffer = new Uint8Array(length);
    this.#held = this.#buffer.subarray(0, 0);
    try {
      this.#held = await (await this.#opened).readInto(position, this.#buffer.subarray(0, length));
      this.#heldAt = position;
    } catch (error) {
      this.#failure = error;
    }
    this.#reading = undefined;
    if (!this.#isClosed) this.onReady();
  }
}
