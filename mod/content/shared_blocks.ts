import type { OpenContent } from "./open_content.ts";

const BLOCK_BYTES = 256 << 10;

interface Block {
  readonly key: string;
  readonly bytes: Uint8Array;
  /** Settles when `bytes` has been read. */
  readonly filled: Promise<unknown>;
  borrowers: number;
}

/** Borrowed bytes, which are not overwritten until they are given back. */
export interface Loan {
  readonly bytes: Uint8Array;
  giveBack(): void;
}

/** A cache of file blocks, so that a thousand readers of one kernel share one disk read and one copy in memory. */
export class SharedBlocks {
  readonly #blocks = new Map<string, Block>();
  /** The blocks that are not on loan, oldest first. */
  readonly #idle = new Set<Block>();

  constructor(readonly maxBytes: number) {}

  /** Some of the bytes from `position` on, at most `length`. Undefined when every block is in use for other bytes. */
  async borrow(reader: OpenContent, position: number, length: number): Promise<Loan | undefined> {
    let start = 0;
    const extent = reader.content.extents.find(({ length }) => (start += length) > position)!;
    const within = position - (start - extent.length);
    if (extent instanceof Uint8Array) return { bytes: extent.subarray(within, within + length), giveBack(): void {} };
    const skip = within % BLOCK_BYTES;
    const size = Math.min(BLOCK_BYTES, extent.length - (within - skip));
    const key = `${extent.stamp} ${extent.offset + within - skip} ${size}`;
    const block = this.#blocks.get(key) ?? this.#load(key, reader, position - skip, size);
    if (!block) return undefined;
    if (block.borrowers++ === 0) this.#idle.delete(block);
    try {
      await block.filled;
    } catch (error) {
      if (this.#blocks.get(key) === block) this.#blocks.delete(key);
      throw error;
    }
    const giveBack = (): void => {
      if (--block.borrowers === 0) this.#idle.add(block);
    };
    return { bytes: block.bytes.subarray(skip, Math.min(size, skip + length)), giveBack };
  }

  /** Frees the blocks that nobody is using. */
  trim(): void {
    for (const { key } of this.#idle) this.#blocks.delete(key);
    this.#idle.clear();
  }

  #load(key: string, reader: OpenContent, position: number, size: number): Block | undefined {
    const [oldest] = this.#blocks.size * BLOCK_BYTES < this.maxBytes ? [] : this.#idle;
    if (oldest) {
      this.#idle.delete(oldest);
      this.#blocks.delete(oldest.key);
    } else if (this.#blocks.size * BLOCK_BYTES >= this.maxBytes) return undefined;
    const bytes = oldest?.bytes ?? new Uint8Array(BLOCK_BYTES);
    const block = { key, bytes, filled: reader.readInto(position, bytes.subarray(0, size)), borrowers: 0 };
    this.#blocks.set(key, block);
    return block;
  }
}
