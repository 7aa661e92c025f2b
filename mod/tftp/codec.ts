/** TFTP packets: RFC 1350, with the options of RFC 2347. */

/** `directory` is what UEFI's ReadDirectory sends; it is laid out as a read request. */
export const OPCODE = { read: 1, write: 2, data: 3, ack: 4, error: 5, oack: 6, directory: 7 } as const;

export const TFTP_ERROR = {
  other: 0,
  notFound: 1,
  accessViolation: 2,
  diskFull: 3,
  illegalOperation: 4,
  unknownTransfer: 5,
  fileExists: 6,
  noSuchUser: 7,
  badOption: 8,
} as const;

export const HEADER = 4;
export const BLOCK_SIZE = { min: 8, standard: 512, max: 65_464 } as const;

/** Names are in lower case. */
export type Options = ReadonlyMap<string, string>;

export interface RequestPacket {
  readonly type: "read" | "write" | "directory";
  readonly name: Uint8Array;
  readonly mode: "octet" | "netascii";
  readonly options: Options;
}

export type Packet =
  | RequestPacket
  | { readonly type: "data"; readonly block: number; readonly data: Uint8Array }
  | { readonly type: "ack"; readonly block: number }
  | { readonly type: "error"; readonly code: number; readonly message: string }
  | { readonly type: "oack"; readonly options: Options };

export class MalformedPacketError extends Error {
  override name = "MalformedPacketError";
}

// RFC 2347 limits a request to 512 bytes, but some clients send more.
const MAX_REQUEST = 2048;
const MAX_MESSAGE = 255;
const encoder = new TextEncoder();
const strictUtf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

export function opcodeOf(bytes: Uint8Array): number {
  return (bytes[0] << 8) | bytes[1];
}

/** The block number or the error code. */
export function numberOf(bytes: Uint8Array): number {
  return (bytes[2] << 8) | bytes[3];
}

/** UTF-8, or else Latin-1, so that a stray 0xFF from firmware arrives as U+00FF. */
export function decodeName(bytes: Uint8Array): string {
  try {
    return strictUtf8.decode(bytes);
  } catch {
    return Array.from(bytes, (byte) => String.fromCharCode(byte)).join("");
  }
}

/** Throws {@link MalformedPacketError}, and nothing else. */
export function decodePacket(bytes: Uint8Array): Packet {
  const opcode = opcodeOf(bytes);
  if (bytes.length < (opcode === OPCODE.oack ? 2 : HEADER)) {
    throw new MalformedPacketError(`a packet of ${bytes.length} bytes is too short`);
  }
  switch (opcode) {
    case OPCODE.read:
      return decodeRequest("read", bytes);
    case OPCODE.write:
      return decodeRequest("write", bytes);
    case OPCODE.directory:
      return decodeRequest("directory", bytes);
    case OPCODE.data:
      return { type: "data", block: numberOf(bytes), data: bytes.subarray(HEADER) };
    case OPCODE.ack:
      return { type: "ack", block: numberOf(bytes) };
    case OPCODE.error: {
      const text = bytes.subarray(HEADER, HEADER + MAX_MESSAGE);
      return { type: "error", code: numberOf(bytes), message: decodeName(fields(text)[0] ?? text) };
    }
    case OPCODE.oack:
      return { type: "oack", options: decodeOptions(fields(bytes.subarray(2))) };
    default:
      throw new MalformedPacketError(`opcode ${opcode} is unknown`);
  }
}

export function encodePacket(packet: Packet): Uint8Array<ArrayBuffer> {
  const opcode = [0, OPCODE[packet.type]];
  switch (packet.type) {
    case "data": {
      const bytes = new Uint8Array(HEADER + packet.data.length);
      bytes.set([...opcode, packet.block >> 8, packet.block]);
      bytes.set(packet.data, HEADER);
      return bytes;
    }
    case "ack":
      return Uint8Array.of(...opcode, packet.block >> 8, packet.block);
    case "error": {
      const text = new Uint8Array(MAX_MESSAGE);
      const { written } = encoder.encodeInto(packet.message.replaceAll("\0", " "), text);
      return withFields([...opcode, packet.code >> 8, packet.code], [text.subarray(0, written)]);
    }
    case "oack":
      return withFields(opcode, [...packet.options].flat());
    default:
      return withFields(opcode, [packet.name, packet.mode, ...[...packet.options].flat()]);
  }
}

export function encodeError(code: number, message: string): Uint8Array<ArrayBuffer> {
  return encodePacket({ type: "error", code, message });
}

/** An option's value when it is a whole number of at least `min`. */
export function numberOption(options: Options, name: string, min: number): number | undefined {
  const text = options.get(name) ?? "";
  return /^\d{1,15}$/.test(text) && Number(text) >= min ? Number(text) : undefined;
}

function decodeRequest(type: RequestPacket["type"], bytes: Uint8Array): RequestPacket {
  if (bytes.length > MAX_REQUEST) throw new MalformedPacketError(`a request of ${bytes.length} bytes is too long`);
  const [name, modeBytes, ...rest] = fields(bytes.subarray(2));
  if (!modeBytes) throw new MalformedPacketError("the request lacks a NUL-terminated name and mode");
  const mode = decodeName(modeBytes).toLowerCase();
  if (mode !== "octet" && mode !== "netascii") {
    throw new MalformedPacketError(`the mode ${JSON.stringify(mode.slice(0, 20))} is neither octet nor netascii`);
  }
  return { type, name, mode, options: decodeOptions(rest) };
}

/** Boot ROMs pad their requests with zeros or leftovers, so the list ends at the first thing that is not a pair. */
function decodeOptions(parts: Uint8Array[]): Options {
  const options = new Map<string, string>();
  for (let i = 0; i + 1 < parts.length && parts[i].length > 0; i += 2) {
    const name = decodeName(parts[i]).toLowerCase();
    if (!options.has(name)) options.set(name, decodeName(parts[i + 1]));
  }
  return options;
}

function fields(bytes: Uint8Array): Uint8Array[] {
  const parts = [];
  for (let at = 0, end; (end = bytes.indexOf(0, at)) >= 0; at = end + 1) parts.push(bytes.subarray(at, end));
  return parts;
}

function withFields(head: number[], parts: (string | Uint8Array)[]): Uint8Array<ArrayBuffer> {
  const encoded = parts.map((part) => typeof part === "string" ? encoder.encode(part) : part);
  if (encoded.some((part) => part.includes(0))) throw new RangeError("a TFTP name or option cannot hold a NUL");
  return Uint8Array.from([...head, ...encoded.flatMap((part) => [...part, 0])]);
}
