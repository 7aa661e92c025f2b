/** BOOTP and DHCPv4 packets: RFC 951, 2131, and 3396 for long options. Addresses are unsigned numbers. */

import { smallBytes } from "../collections/small_bytes.ts";

export class DhcpFormatError extends Error {
  override name = "DhcpFormatError";
}

export const BOOT_REQUEST = 1;
export const BOOT_REPLY = 2;
export const BROADCAST_FLAG = 0x8000;

export const MessageType = {
  Discover: 1,
  Offer: 2,
  Request: 3,
  Decline: 4,
  Ack: 5,
  Nak: 6,
  Release: 7,
  Inform: 8,
} as const;

export interface DhcpPacket {
  op: number;
  htype: number;
  hops: number;
  xid: number;
  secs: number;
  flags: number;
  ciaddr: number;
  yiaddr: number;
  siaddr: number;
  giaddr: number;
  /** As long as the `hlen` field says. */
  chaddr: Uint8Array;
  sname: string;
  file: string;
  /** In wire order. The pieces of a long option are joined, and options in `file` and `sname` are included. */
  options: Map<number, Uint8Array>;
}

const SNAME = { at: 44, size: 64, flag: 2 };
const FILE = { at: 108, size: 128, flag: 1 };
const COOKIE_AT = 236;
const OPTIONS_AT = 240;
const COOKIE = 0x63825363;
const PAD = 0;
const OVERLOAD = 52;
const RELAY_AGENT = 82;
const END = 255;
/** Relays and Linux's in-kernel client drop anything shorter. */
const MIN_SIZE = 300;
/** The size that every client must accept: 576 bytes less the IP and UDP headers. */
export const DEFAULT_MAX_SIZE = 548;
export const MAX_FILE_NAME = FILE.size - 1;

const encoder = new TextEncoder();
const decoder = new TextDecoder();

export function decodeDhcp(bytes: Uint8Array): DhcpPacket {
  if (bytes.length < COOKIE_AT) throw new DhcpFormatError(`${bytes.length} bytes is too short for a BOOTP header`);
  if (bytes[2] > 16) throw new DhcpFormatError(`the hardware address length is ${bytes[2]}, above 16`);
  const options = new Map<number, Uint8Array>();
  let overload = 0;
  if (bytes.length >= OPTIONS_AT && readU32(bytes, COOKIE_AT) === COOKIE) {
    readOptions(bytes, OPTIONS_AT, bytes.length, options);
    overload = options.get(OVERLOAD)?.[0] ?? 0;
    for (const field of [FILE, SNAME]) {
      if (overload & field.flag) readOptions(bytes, field.at, field.at + field.size, options);
    }
    options.delete(OVERLOAD);
  }
  return {
    op: bytes[0],
    htype: bytes[1],
    hops: bytes[3],
    xid: readU32(bytes, 4),
    secs: bytes[8] << 8 | bytes[9],
    flags: bytes[10] << 8 | bytes[11],
    ciaddr: readU32(bytes, 12),
    yiaddr: readU32(bytes, 16),
    siaddr: readU32(bytes, 20),
    giaddr: readU32(bytes, 24),
    chaddr: bytes.subarray(28, 28 + bytes[2]),
    sname: overload & SNAME.flag ? "" : readName(bytes, SNAME),
    file: overload & FILE.flag ? "" : readName(bytes, FILE),
    options,
  };
}

export interface EncodedDhcp {
  readonly bytes: Uint8Array;
  /** The options that did not fit. */
  readonly dropped: readonly number[];
}

/**
 * Options go in the order given, so put first the ones that matter most. Those that overflow `maxSize` move into the
 * `file` and `sname` fields where these are empty. The relay's option stays last, as RFC 3046 asks.
 */
export function encodeDhcp(packet: DhcpPacket, maxSize: number = DEFAULT_MAX_SIZE): EncodedDhcp {
  const relay = packet.options.get(RELAY_AGENT);
  let wanted = OPTIONS_AT + 1;
  for (const value of packet.options.values()) wanted += encodedSize(value);
  // The relay removes its option before forwarding, so that option does not count towards the client's limit.
  const relaySize = relay ? encodedSize(relay) : 0;
  const limit = Math.max(maxSize, MIN_SIZE) + relaySize;
  const bytes = smallBytes(Math.max(MIN_SIZE, Math.min(wanted, limit)));
  writeHeader(bytes, packet);

  const main = { at: OPTIONS_AT, end: bytes.length - 1 - relaySize };
  const spare = wanted <= limit ? [] : [...(packet.file ? [] : [FILE]), ...(packet.sname ? [] : [SNAME])]
    .map((field) => ({ field, at: field.at, end: field.at + field.size - 1 }));
  if (spare.length) main.end -= 3;
  const areas = [main, ...spare];
  const dropped: number[] = [];
  for (const [code, value] of packet.options) {
    if (code === RELAY_AGENT) continue;
    const size = encodedSize(value);
    const area = areas.find(({ at, end }) => at + size <= end);
    if (area) area.at = writeOption(bytes, area.at, code, value);
    else dropped.push(code);
  }
  let overload = 0;
  for (const { field, at } of spare) {
    if (at === field.at) continue;
    bytes[at] = END;
    overload |= field.flag;
  }
  if (overload) main.at = writeOption(bytes, main.at, OVERLOAD, Uint8Array.of(overload));
  if (relay) main.at = writeOption(bytes, main.at, RELAY_AGENT, relay);
  bytes[main.at] = END;
  return { bytes, dropped };
}

/** Reads the sub-options inside options such as 43, 82 and 175. */
export function decodeSubOptions(bytes: Uint8Array): Map<number, Uint8Array> {
  const options = new Map<number, Uint8Array>();
  readOptions(bytes, 0, bytes.length, options);
  return options;
}

export function encodeSubOptions(options: Iterable<readonly [number, Uint8Array]>): Uint8Array {
  const list = [...options];
  const bytes = new Uint8Array(list.reduce((size, [, value]) => size + encodedSize(value), 1));
  bytes[list.reduce((at, [code, value]) => writeOption(bytes, at, code, value), 0)] = END;
  return bytes;
}

export function readU32(bytes: Uint8Array, at = 0): number {
  return (bytes[at] << 24 | bytes[at + 1] << 16 | bytes[at + 2] << 8 | bytes[at + 3]) >>> 0;
}

function readOptions(bytes: Uint8Array, from: number, to: number, options: Map<number, Uint8Array>): void {
  for (let at = from; at < to && bytes[at] !== END;) {
    const code = bytes[at++];
    if (code === PAD) continue;
    if (at >= to || at + 1 + bytes[at] > to) throw new DhcpFormatError(`option ${code} runs past the end of its field`);
    const value = bytes.subarray(at + 1, at += 1 + bytes[at]);
    const earlier = options.get(code);
    options.set(code, earlier ? Uint8Array.from([...earlier, ...value]) : value);
  }
}

function readName(bytes: Uint8Array, { at, size }: typeof FILE): string {
  if (bytes[at] === 0) return "";
  const field = bytes.subarray(at, at + size);
  return decoder.decode(field.includes(0) ? field.subarray(0, field.indexOf(0)) : field);
}

function writeHeader(bytes: Uint8Array, packet: DhcpPacket): void {
  bytes[0] = packet.op;
  bytes[1] = packet.htype;
  bytes[2] = packet.chaddr.length;
  bytes[3] = packet.hops;
  writeU32(bytes, 4, packet.xid);
  writeU32(bytes, 8, packet.secs << 16 | packet.flags);
  writeU32(bytes, 12, packet.ciaddr);
  writeU32(bytes, 16, packet.yiaddr);
  writeU32(bytes, 20, packet.siaddr);
  writeU32(bytes, 24, packet.giaddr);
  bytes.set(packet.chaddr, 28);
  if (packet.sname) writeName(bytes, SNAME, packet.sname);
  if (packet.file) writeName(bytes, FILE, packet.file);
  writeU32(bytes, COOKIE_AT, COOKIE);
}

function writeName(bytes: Uint8Array, { at, size }: typeof FILE, name: string): void {
  if (encoder.encodeInto(name, bytes.subarray(at, at + size - 1)).read < name.length) {
    throw new DhcpFormatError(`${JSON.stringify(name)} is longer than the ${size - 1} bytes that its field holds`);
  }
}

function writeU32(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value >>> 24;
  bytes[at + 1] = value >>> 16;
  bytes[at + 2] = value >>> 8;
  bytes[at + 3] = value;
}

function encodedSize(value: Uint8Array): number {
  return value.length + 2 * Math.max(1, Math.ceil(value.length / 255));
}

function writeOption(bytes: Uint8Array, at: number, code: number, value: Uint8Array): number {
  let from = 0;
  do {
    const length = Math.min(255, value.length - from);
    bytes[at++] = code;
    bytes[at++] = length;
    for (const end = from + length; from < end;) bytes[at++] = value[from++];
  } while (from < value.length);
  return at;
}
