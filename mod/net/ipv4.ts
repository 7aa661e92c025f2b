/** IPv4 addresses as unsigned 32-bit numbers. */

import { smallBytes } from "../collections/small_bytes.ts";

export interface Subnet {
  readonly base: number;
  readonly prefix: number;
  readonly mask: number;
  readonly broadcast: number;
}

const [DOT, ZERO] = [46, 48];

/** Leading zeros are refused, because some tools read them as octal. */
export function parseIpv4(text: string): number | undefined {
  let value = 0;
  let at = 0;
  for (let place = 0; place < 4; place++) {
    if (place > 0 && text.charCodeAt(at++) !== DOT) return undefined;
    const start = at;
    let octet = 0;
    for (let digit; at < text.length && (digit = text.charCodeAt(at) - ZERO) >= 0 && digit <= 9; at++) {
      octet = octet * 10 + digit;
    }
    if (at === start || octet > 255 || at > start + 1 && text.charCodeAt(start) === ZERO) return undefined;
    value = value * 256 + octet;
  }
  return at === text.length ? value : undefined;
}

/** For text that has been validated already. */
export function ipv4(text: string): number {
  const value = parseIpv4(text);
  if (value === undefined) throw new Error(`${JSON.stringify(text)} is not an IPv4 address`);
  return value;
}

/**
 * A cache of recently formatted addresses. One lease uses its address as a key a dozen times, and V8 hashes a reused
 * string only once.
 */
const RECENT = { values: new Uint32Array(4096), texts: new Array<string>(4096).fill("0.0.0.0") };

export function formatIpv4(value: number): string {
  const slot = (value ^ value >>> 12) & 4095;
  if (RECENT.values[slot] !== value) {
    RECENT.values[slot] = value;
    RECENT.texts[slot] = `${value >>> 24}.${(value >>> 16) & 255}.${(value >>> 8) & 255}.${value & 255}`;
  }
  return RECENT.texts[slot];
}

export function ipv4Bytes(value: number): Uint8Array {
  const bytes = smallBytes(4);
  for (let at = 0; at < 4; at++) bytes[at] = value >>> 24 - 8 * at;
  return bytes;
}

/** The subnet of that length which holds `address`. */
export function subnetOf(address: number, prefix: number): Subnet {
  const mask = prefix === 0 ? 0 : (0xffffffff << (32 - prefix)) >>> 0;
  const base = (address & mask) >>> 0;
  return { base, prefix, mask, broadcast: (base | ~mask) >>> 0 };
}

/** Reads `192.0.2.0/24`. Host bits are dropped. */
export function parseSubnet(text: string): Subnet | undefined {
  const match = /^([\d.]+)\/(\d{1,2})$/.exec(text);
  const address = match ? parseIpv4(match[1]) : undefined;
  if (!match || address === undefined || Number(match[2]) > 32) return undefined;
  return subnetOf(address, Number(match[2]));
}

export function formatSubnet(subnet: Subnet): string {
  return `${formatIpv4(subnet.base)}/${subnet.prefix}`;
}

/** Whether the whole of a subnet lies in 224.0.0.0/4. */
export function isMulticast({ base, prefix }: Subnet): boolean {
  return prefix >= 4 && base >>> 28 === 0xe;
}

export function inSubnet(subnet: Subnet, address: number): boolean {
  return address >= subnet.base && address <= subnet.broadcast;
}

/** Subnets of one or two addresses have no network address and no broadcast address. */
export function isUsable(subnet: Subnet, address: number): boolean {
  return subnet.prefix > 30 || (address !== subnet.base && address !== subnet.broadcast);
}
