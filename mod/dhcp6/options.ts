/** The values of DHCPv6 options: RFC 8415, 3646 (DNS), 5970 (network boot), 6355 (UUID) and 6939 (link address). */
import { Buffer } from "node:buffer";
import { address6Bytes, readAddress6 } from "../net/ipv6_bytes.ts";
import { formatMac, macBytes } from "../net/mac.ts";
import { formatUuid, uuidBytes } from "../net/uuid.ts";
import { decodeOptions6, Dhcp6FormatError, encodeOptions6, type Options6, readU16 } from "./message.ts";

export const Option6 = {
  ClientId: 1,
  ServerId: 2,
  IaNa: 3,
  IaAddress: 5,
  Requested: 6,
  Status: 13,
  RapidCommit: 14,
  UserClass: 15,
  VendorClass: 16,
  InterfaceId: 18,
  Dns: 23,
  DomainList: 24,
  IaPd: 25,
  BootUrl: 59,
  Architecture: 61,
  ClientLinkAddress: 79,
  RelaySourcePort: 135,
} as const;

export const Status6 = { Success: 0, NoAddresses: 2, NoBinding: 3, NotOnLink: 4, NoPrefixes: 6 } as const;

export const FOR_EVER = 0xffffffff;

export interface IaAddress {
  readonly address: bigint;
  /** In seconds. */
  readonly preferred: number;
  readonly valid: number;
}

/** An identity association: the addresses of one of a client's interfaces. IA_PD has the same header. */
export interface Ia {
  readonly id: number;
  readonly renewAfter: number;
  readonly rebindAfter: number;
  readonly addresses: readonly IaAddress[];
  /** Its options, except the addresses. */
  readonly options: Options6;
}

const ETHERNET = 1;
const Duid = { LinkAndTime: 1, Link: 3, Uuid: 4 } as const;
const decoder = new TextDecoder();

export function decodeIa(bytes: Uint8Array): Ia {
  if (bytes.length < 12) throw new Dhcp6FormatError("an identity association is cut short");
  const options = decodeOptions6(bytes.subarray(12));
  const addresses = options.filter(([code]) => code === Option6.IaAddress).map(([, value]) => {
    if (value.length < 24) throw new Dhcp6FormatError("an address of an identity association is cut short");
    return { address: readAddress6(value), preferred: readU32(value, 16), valid: readU32(value, 20) };
  });
  return {
    id: readU32(bytes, 0),
    renewAfter: readU32(bytes, 4),
    rebindAfter: readU32(bytes, 8),
    addresses,
    options: options.filter(([code]) => code !== Option6.IaAddress),
  };
}

export function encodeIa({ id, renewAfter, rebindAfter, addresses, options }: Ia): Uint8Array {
  const own = addresses.map(({ address, preferred, valid }) =>
    [Option6.IaAddress, Buffer.concat([address6Bytes(address), u32s(preferred, valid)])] as const
  );
  return Buffer.concat([u32s(id, renewAfter, rebindAfter), encodeOptions6([...own, ...options])]);
}

export function encodeStatus(code: number, text: string): Uint8Array {
  return Buffer.concat([Uint8Array.of(code >> 8, code), Buffer.from(text)]);
}

/** The codes of an option request, or the architectures of option 61. */
export function decodeCodes(bytes: Uint8Array): number[] {
  return Array.from({ length: bytes.length >> 1 }, (_, place) => readU16(bytes, place * 2));
}

/** User classes, and what follows the enterprise number in a vendor class. */
export function decodeClasses(bytes: Uint8Array): string[] {
  const classes: string[] = [];
  for (let at = 0; at + 2 <= bytes.length;) {
    classes.push(decoder.decode(bytes.subarray(at + 2, at += 2 + readU16(bytes, at))));
  }
  return classes;
}

export function encodeVendorClass(enterprise: number, text: string): Uint8Array {
  const bytes = Buffer.from(text);
  return Buffer.concat([u32s(enterprise), Uint8Array.of(bytes.length >> 8, bytes.length), bytes]);
}

/** Undefined for a name that DNS cannot hold. */
export function encodeDomain(name: string): Uint8Array | undefined {
  const labels = name.replace(/\.$/, "").split(".").map((label) => Buffer.from(label));
  if (labels.some(({ length }) => length < 1 || length > 63)) return undefined;
  const bytes = Buffer.concat([...labels.flatMap((label) => [Uint8Array.of(label.length), label]), Uint8Array.of(0)]);
  return bytes.length > 255 ? undefined : bytes;
}

/** The MAC or UUID inside a DUID. The UUID's bytes are left in wire order, since clients disagree on byte order. */
export function readDuid(duid: Uint8Array): { mac?: string; uuid?: string } {
  const type = readU16(duid);
  if (type === Duid.Uuid && duid.length === 18) return { uuid: formatUuid(duid.subarray(2)) };
  const length = type === Duid.LinkAndTime ? 14 : type === Duid.Link ? 10 : undefined;
  const hasMac = duid.length === length && readU16(duid, 2) === ETHERNET && duid.subarray(-6).some(Boolean);
  return hasMac ? { mac: formatMac(duid.subarray(-6)) } : {};
}

export function duidOfMac(mac: string): Uint8Array {
  return Uint8Array.of(0, Duid.Link, 0, ETHERNET, ...macBytes(mac));
}

export function duidOfUuid(uuid: string): Uint8Array {
  return Uint8Array.of(0, Duid.Uuid, ...uuidBytes(uuid));
}

/** The MAC in option 79. */
export function readLinkAddress(bytes: Uint8Array): string | undefined {
  return bytes.length === 8 && readU16(bytes) === ETHERNET ? formatMac(bytes.subarray(2)) : undefined;
}

function readU32(bytes: Uint8Array, at: number): number {
  return readU16(bytes, at) * 0x10000 + readU16(bytes, at + 2);
}

function u32s(...values: number[]): Uint8Array {
  return Uint8Array.from(values.flatMap((value) => [value >>> 24, value >>> 16, value >>> 8, value]));
}
