/** The most plain text in one TLS record. */
export const RECORD = 16_384;
/** The largest size of `RECORD` bytes once encrypted, reached when a peer asks for the smallest fragments. */
export const SEALED_RECORD = 20_480;

// Large writes are faster, but a thousand stalled connections must not hold half a megabyte each.
const LARGE = 32 * RECORD + SEALED_RECORD;
const SMALL = 3 * RECORD + SEALED_RECORD;
const MAX_LARGE = 32;
const MAX_IDLE_SMALL = 64;

/** Buffers for encrypted bytes on their way to a socket, shared by one terminator's connections. */
export class BufferPool {
  /** For decrypting into; its contents last only until the next call into TLS. */
  readonly scratch: Uint8Array = new Uint8Array(RECORD);
  readonly #large: Uint8Array[] = [];
  readonly #small: Uint8Array[] = [];
  #largeInUse = 0;

  take(plainBytes: number): Uint8Array {
    if (plainBytes < SMALL || this.#largeInUse >= MAX_LARGE) return this.#small.pop() ?? new Uint8Array(SMALL);
    this.#largeInUse++;
    return this.#large.pop() ?? new Uint8Array(LARGE);
  }

  /** Returns a buffer to the pool. Pass `reusable` as false if a socket may still be reading it. */
  give(buffer: Uint8Array, reusable: boolean): void {
    if (buffer.length === LARGE) {
      this.#largeInUse--;
      if (reusable) this.#large.push(buffer);
    } else if (reusable && this.#small.length < MAX_IDLE_SMALL) this.#small.push(buffer);
  }
}
