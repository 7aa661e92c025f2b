/**
 * The container that ICS-FORTH's NetBoot loads. Integers are little-endian, and every part starts on a multiple of 8:
 *
 *     header, [public key, signature], { separator, partition header, [signature], payload, padding }, separator
 *
 * A separator holds the distance to the next one, or 0, and the CRC-32 of the whole file up to that field.
 */

export class ContainerError extends Error {
  override name = "ContainerError";
}

export const MAGIC = 0x424e;
/** The size of the header, of a separator and of a partition header. */
export const UNIT = 8;
export const KEY_BYTES = 32;
export const SIGNATURE_BYTES = 64;
/** The loader's memory for all partitions together. */
export const MAX_IMAGE_BYTES = 256 << 20;

/** Signature schemes, indexed by their number in the header. */
export const SCHEMES = ["none", "ed25519"] as const;
export const TYPES = ["boot step", "firmware", "device tree"] as const;
export const ENCODINGS = ["raw", "lz4"] as const;

export function padded(length: number, unit: number = UNIT): number {
  return Math.ceil(length / unit) * unit;
}
