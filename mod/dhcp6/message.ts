/** DHCPv6 messages and the relays' envelopes around them: RFC 8415, sections 8 and 9. */
import { Buffer } from "node:buffer";
import { address6Bytes, readAddress6 } from "../net/ipv6_bytes.ts";

export class Dhcp6FormatError extends Error {
  override name = "Dhcp6FormatError";
}

export const Message6 = {
  Solicit: 1,
  Advertise: 2,
  Request: 3,
  Confirm: 4,
  Renew: 5,
  Rebind: 6,
  Reply: 7,
  Release: 8,
  Decline: 9,
  InformationRequest: 11,
  RelayForward: 12,
  RelayReply: 13,
} as const;

/** In order. A code may come more than once. */
export type Options6 = readonly (readonly [code: number, value: Uint8Array])[];

export interface Relay6 {
  readonly hops: number;
  /** An address on the client's link, or 0. */
  readonly link: bigint;
  /** The address that the relay received the message from. */
  readonly peer: bigint;
  /** The relay's options, except the one that holds the relayed message. */
  readonly options: Options6;
}

export interface Dhcp6Message {
  readonly type: number;
  /** 24 bits. */
  readonly xid: number;
  readonly options: Options6;
  /** The relay nearest to the server comes first. */
  readonly relays: readonly Relay6[];
}

const RELAY_MESSAGE = 9;
const RELAY_HEADER = 34;
/** The hop limit of RFC 3315. RFC 8415 lowered it to 8. */
const MAX_RELAYS = 32;

export function decodeDhcp6(bytes: Uint8Array): Dhcp6Message {
  const relays: Relay6[] = [];
  const envelopes = new Set<number>();
  while (bytes[0] === Message6.RelayForward || bytes[0] === Message6.RelayReply) {
    if (relays.length === MAX_RELAYS) throw new Dhcp6FormatError(`it has passed more than ${MAX_RELAYS} relays`);
    if (bytes.length < RELAY_HEADER) throw new Dhcp6FormatError("a relay's header is cut short");
    const options = decodeOptions6(bytes.subarray(RELAY_HEADER));
    const inner = findOption6(options, RELAY_MESSAGE);
    if (!inner) throw new Dhcp6FormatError("a relay's envelope holds no message");
    envelopes.add(bytes[0]);
    relays.push({
      hops: bytes[1],
      link: readAddress6(bytes, 2),
      peer: readAddress6(bytes, 18),
      options: options.filter(([code]) => code !== RELAY_MESSAGE),
    });
    bytes = inner;
  }
  if (bytes.length < 4) throw new Dhcp6FormatError(`${bytes.length} bytes is too short for a DHCPv6 header`);
  if ([...envelopes].some((type) => type !== envelopeFor(bytes[0]))) {
    throw new Dhcp6FormatError(`message type ${bytes[0]} is relayed in the wrong direction`);
  }
  const xid = bytes[1] << 16 | bytes[2] << 8 | bytes[3];
  return { type: bytes[0], xid, options: decodeOptions6(bytes.subarray(4)), relays };
}

export function encodeDhcp6({ type, xid, options, relays }: Dhcp6Message): Uint8Array {
  return relays.reduceRight<Uint8Array>(
    (inner, { hops, link, peer, options }) =>
      Buffer.concat([
        Uint8Array.of(envelopeFor(type), hops),
        address6Bytes(link),
        address6Bytes(peer),
        encodeOptions6([...options, [RELAY_MESSAGE, inner]]),
      ]),
    Buffer.concat([Uint8Array.of(type, xid >> 16, xid >> 8, xid), encodeOptions6(options)]),
  );
}

export function decodeOptions6(bytes: Uint8Array): Options6 {
  const options: [number, Uint8Array][] = [];
  for (let at = 0; at < bytes.length;) {
    if (at + 4 > bytes.length) throw new Dhcp6FormatError("an option's header is cut short");
    const code = readU16(bytes, at);
    const end = at + 4 + readU16(bytes, at + 2);
    if (end > bytes.length) throw new Dhcp6FormatError(`option ${code} runs past the end of its field`);
    options.push([code, bytes.subarray(at + 4, end)]);
    at = end;
  }
  return options;
}

export function encodeOptions6(options: Options6): Uint8Array {
  return Buffer.concat(options.flatMap(([code, value]) => {
    if (value.length > 0xffff) throw new Dhcp6FormatError(`option ${code} cannot hold ${value.length} bytes`);
    return [Uint8Array.of(code >> 8, code, value.length >> 8, value.length), value];
  }));
}

export function findOption6(options: Options6, code: number): Uint8Array | undefined {
  return options.find((option) => option[0] === code)?.[1];
}

export function readU16(bytes: Uint8Array, at = 0): number {
  return bytes[at] << 8 | bytes[at + 1];
}

function envelopeFor(type: number): number {
  return type === Message6.Advertise || type === Message6.Reply ? Message6.RelayReply : Message6.RelayForward;
}
