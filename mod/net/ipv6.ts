import { isIPv6 } from "node:net";

/** IPv6 addresses as 128-bit integers. */

export interface Subnet6 {
  readonly base: bigint;
  readonly prefix: number;
  readonly last: bigint;
}

export function parseIpv6(text: string): bigint | undefined {
  if (!isIPv6(text) || text.includes("%")) return undefined;
  // The URL parser turns a dotted IPv4 tail into groups.
  const [head, tail] = new URL(`http://[${text}]`).hostname.slice(1, -1).split("::").map((part) =>
    part ? part.split(":") : []
  );
  const groups = tail ? [...head, ...Array(8 - head.length - tail.length).fill("0"), ...tail] : head;
  return BigInt("0x" + groups.map((group) => group.padStart(4, "0")).join(""));
}

/** For text that has been validated already. */
export function ipv6(text: string): bigint {
  const value = parseIpv6(text);
  if (value === undefined) throw new Error(`${JSON.stringify(text)} is not an IPv6 address`);
  return value;
}

/** The short form of RFC 5952. */
export function formatIpv6(value: bigint): string {
  const groups = value.toString(16).padStart(32, "0").match(/.{4}/g)!;
  return new URL(`http://[${groups.join(":")}]`).hostname.slice(1, -1);
}

export function parseSubnet6(text: string): Subnet6 | undefined {
  const match = /^(.+)\/(\d{1,3})$/.exec(text);
  const address = match ? parseIpv6(match[1]) : undefined;
  if (!match || address === undefined || Number(match[2]) > 128) return undefined;
  const prefix = Number(match[2]);
  const hostBits = (1n << BigInt(128 - prefix)) - 1n;
  return { base: address & ~hostBits, prefix, last: address | hostBits };
}

export function inSubnet6(subnet: Subnet6, address: bigint): boolean {
  return address >= subnet.base && address <= subnet.last;
}
