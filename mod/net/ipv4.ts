/** IPv4 addresses as unsigned 32-bit numbers. */

import { smallBytes } from "../collections/small_bytes.ts";

export interface Subnet {
  readonly base: number;
  readonly prefix: number;
  readonly mask: number;
  readonly broadcast: number;
}

const DOTTED = /^(0|[1-9]\d{0,2})\.(0|[1-9]\d{0,2})\.(0|[1-9]\d{0,2})\.(0|[1-9]\d{0,2})$/;

/** Leading zeros are refused, because some tools read them as octal. */
export function parseIpv4(text: string): number | undefined {
  const match = DOTTED.exec(text);
  if (!match) return undefined;
  let value = 0;
  for (let i = 1; i <= 4; i++) {
    const octet = Number(match[i]);
    if (octet > 255) return undefined;
    value = value * 256 + octet;
  }
  return value;
}

/** For text that has been validated already. */
export function ipv4(text: string): number {
  const value = parseIpv4(text);
  if (value === undefined) throw new Error(`${JSON.stringify(text)} is not an IPv4 address`);
  return value;
}

export function formatIpv4(value: number): string {
  return `${value >>> 24}.${(value >>> 16) & 255}.${(value >>> 8) & 255}.${value & 255}`;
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

export function inSubnet(subnet: Subnet, address: number): boolean {
  return address >= subnet.base && address <= subnet.broadcast;
}

/** Subnets of one or two addresses have no address of their own and no broadcast. */
export function isUsable(subnet: Subnet, address: number): boolean {
  return subnet.prefix > 30 || (address !== subnet.base && address !== subnet.broadcast);
}
