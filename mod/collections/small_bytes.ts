const SLAB_BYTES = 16 << 10;

let slab = new Uint8Array(0);
let used = 0;

/**
 * Zeroed bytes for something short-lived, cut from a larger array: one of its own takes ten times as long to make, and a
 * DHCP exchange makes dozens. Its `buffer` is shared, so mind `byteOffset`.
 */
export function smallBytes(length: number): Uint8Array<ArrayBuffer> {
  if (length > SLAB_BYTES / 8) return new Uint8Array(length);
  if (used + length > slab.length) [slab, used] = [new Uint8Array(SLAB_BYTES), 0];
  return slab.subarray(used, used += length);
}
