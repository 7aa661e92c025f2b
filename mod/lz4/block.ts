/** Raw LZ4 blocks: no frame and no length. */
import { Buffer } from "node:buffer";
import { compress, decompress } from "lz4-wasm/lz4_wasm.js";

/** The library puts the expanded length before the block. */
const PREFIX = 4;
const MIN_MATCH = 4;

export function compressBlock(data: Uint8Array): Uint8Array {
  return compress(data).subarray(PREFIX);
}

/** Decompresses the block at the start of `bytes`, stopping after `size` bytes of output. Throws if it is damaged. */
export function expandBlock(bytes: Uint8Array, size: number): { data: Uint8Array; used: number } {
  const used = measure(bytes, size);
  const prefixed = Buffer.concat([new Uint8Array(PREFIX), bytes.subarray(0, used)]);
  prefixed.writeUInt32LE(size);
  return { data: decompress(prefixed), used };
}

/** Validates the block and finds its compressed length, which the library needs. It gets no unvalidated block. */
function measure(bytes: Uint8Array, size: number): number {
  let [at, made] = [0, 0];
  const short = (): Error => new Error(`the LZ4 block ends after ${made} of ${size} bytes of output`);
  const next = (): number => {
    if (at >= bytes.length) throw short();
    return bytes[at++];
  };
  const length = (nibble: number): number => {
    for (let more = nibble === 15 ? 255 : 0; more === 255; nibble += more) more = next();
    return nibble;
  };
  while (true) {
    const token = next();
    const literals = length(token >> 4);
    if ((at += literals) > bytes.length) throw short();
    if ((made += literals) === size) return at;
    if (made < size) {
      const distance = next() | next() << 8;
      if (distance === 0 || distance > made) {
        throw new Error(`the LZ4 block refers ${distance} bytes back, after only ${made} of output`);
      }
      made += length(token & 15) + MIN_MATCH;
    }
    if (made > size) throw new Error(`the LZ4 block gives more than ${size} bytes`);
  }
}
