/** IPv6 addresses as they are on the wire. */
import { formatMac } from "./mac.ts";

export function readAddress6(bytes: Uint8Array, at = 0): bigint {
  const view = new DataView(bytes.buffer, bytes.byteOffset + at, 16);
  return view.getBigUint64(0) << 64n | view.getBigUint64(8);
}

export function address6Bytes(address: bigint): Uint8Array<ArrayBuffer> {
  const view = new DataView(new ArrayBuffer(16));
  view.setBigUint64(0, address >> 64n);
  view.setBigUint64(8, address);
  return new Uint8Array(view.buffer);
}

export function isLinkLocal(address: bigint): boolean {
  return address >> 118n === 0x3fan;
}

/** The MAC that an address was made from (RFC 4291, appendix A), if it was. */
export function macInAddress(address: bigint): string | undefined {
  const id = address6Bytes(address).subarray(8);
  if (id[3] !== 0xff || id[4] !== 0xfe) return undefined;
  return formatMac(Uint8Array.of(id[0] ^ 2, id[1], id[2], id[5], id[6], id[7]));
}
