const SLAB_BYTES = 16 << 10;

let slab = new Uint8Array(0);
let used = 0;

/**
 * Zeroed bytes for short-lived data, sliced from a shared array. Allocating a separate array takes ten times as long,
 * and a DHCP exchange needs dozens. The result's `buffer` is shared, so take `byteOffset` into account.
 */
export function smallBytes(length: number): Uint8Array<ArrayBuffer> {
  if (length > SLAB_BYTES / 8) return new Uint8Array(length);
  if (used + length > slab.length) [slab, used] = [new Uint8Array(SLAB_BYTES), 0];
  return slab.subarray(used, used += length);
}
