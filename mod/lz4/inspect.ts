import { Buffer } from "node:buffer";
import { createPublicKey, hash, verify } from "node:crypto";
import { crc32 } from "node:zlib";
import { messageOf } from "../text/printable.ts";
import { expandBlock } from "./block.ts";
import {
  ContainerError,
  ENCODINGS,
  KEY_BYTES,
  MAGIC,
  MAX_IMAGE_BYTES,
  SCHEMES,
  SIGNATURE_BYTES,
  TYPES,
  UNIT,
} from "./format.ts";

export interface PartitionReport {
  readonly type: string;
  readonly unit: number;
  readonly release: number;
  readonly encoding: string;
  /** Where its header starts in the file. */
  readonly offset: number;
  readonly size: number;
  readonly storedSize: number;
  /** The hash of the decompressed image. */
  readonly sha256: string;
}

export interface ContainerReport {
  readonly size: number;
  readonly signature: (typeof SCHEMES)[number];
  /** In hex. The key comes from the container itself, so valid signatures prove it intact but not who made it. */
  readonly publicKey?: string;
  readonly partitions: readonly PartitionReport[];
  /** Oddities that the loader would still accept. */
  readonly warnings: readonly string[];
}

/** Checks every CRC, block and signature. Throws a `ContainerError` that names the first damaged part. */
export function inspectContainer(bytes: Uint8Array): ContainerReport {
  const file = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const { count, signature, publicKey, end } = readHeader(file);
  const partitions: PartitionReport[] = [];
  let at = end;
  let size = readSeparator(file, at, "the header");
  if (publicKey && !isSigned(publicKey, file.subarray(0, UNIT), file.subarray(end - SIGNATURE_BYTES, end))) {
    fail("the header", "its signature does not match");
  }
  while (size > 0) {
    const offset = at + UNIT;
    const type = TYPES[file[offset + 2] & 15];
    const name = `partition ${partitions.length + 1}${type && offset + UNIT <= file.length ? ` (${type})` : ""}`;
    if (partitions.length === count) fail("the header", `it counts ${count} partitions, and there are more`);
    const body = file.subarray(offset, at = offset + size);
    const next = readSeparator(file, at, name);
    const room = partitions.reduce((left, { size }) => left - size, MAX_IMAGE_BYTES);
    try {
      partitions.push(readPartition(body, offset, room, publicKey));
    } catch (error) {
      fail(name, messageOf(error));
    }
    size = next;
  }
  if (partitions.length < count) {
    fail("the header", `it counts ${count} partitions, and there are ${partitions.length}`);
  }
  const [length, stated] = [at + UNIT, file.readUInt32LE(4)];
  const warnings = [
    ...(stated === length ? [] : [`the header gives the length as ${stated}, and it is ${length}`]),
    ...(length === file.length ? [] : [`${file.length - length} bytes follow the last separator`]),
  ];
  return { size: file.length, signature, publicKey: publicKey?.toString("hex"), partitions, warnings };
}

function readHeader(
  file: Buffer,
): { count: number; signature: ContainerReport["signature"]; publicKey?: Buffer; end: number } {
  if (file.length < UNIT) fail("the header", `the file has only ${file.length} bytes`);
  if (file.readUInt16LE() !== MAGIC) fail("the header", 'its magic is not "NB", so this is no NetBoot container');
  if (file[2] & 15) fail("the header", `its format version is ${file[2] & 15}, and only 0 is known`);
  const signature = SCHEMES[file[3]] ?? fail("the header", `its signature scheme is ${file[3]}, not none or Ed25519`);
  const count = file[2] >> 4;
  if (signature === "none") return { count, signature, end: UNIT };
  return {
    count,
    signature,
    publicKey: file.subarray(UNIT, UNIT + KEY_BYTES),
    end: UNIT + KEY_BYTES + SIGNATURE_BYTES,
  };
}

/** Each CRC covers everything before it, so the first CRC that fails is the one just after the damage. */
function readSeparator(file: Buffer, at: number, after: string): number {
  if (at + UNIT > file.length) {
    fail(after, `the file is truncated at byte ${file.length}, before the end of the separator at byte ${at}`);
  }
  const [stored, actual] = [file.readUInt32LE(at + 4), crc32(file.subarray(0, at + 4))];
  if (stored !== actual) {
    const hex = (value: number): string => value.toString(16).padStart(8, "0");
    fail(
      after,
      `it or the separator after it is damaged: the CRC at byte ${at + 4} is ${hex(stored)}, not ${hex(actual)}`,
    );
  }
  return file.readUInt32LE(at);
}

function readPartition(body: Buffer, offset: number, room: number, publicKey: Buffer | undefined): PartitionReport {
  const start = UNIT + (publicKey ? SIGNATURE_BYTES : 0);
  if (body.length <= start || body.length % UNIT) throw new Error(`it cannot be ${body.length} bytes long`);
  const [type, encoding, size] = [TYPES[body[2] & 15], ENCODINGS[body[3]], body.readUInt32LE(4)];
  if (!type) throw new Error(`its type ${body[2] & 15} is unknown`);
  if (!encoding) throw new Error(`its encoding ${body[3]} is unknown`);
  if (size === 0 || size > room) throw new Error(`its size is ${size} bytes, and the loader takes 1 to ${room}`);
  const payload = body.subarray(start);
  const { data, used } = encoding === "lz4"
    ? expandBlock(payload, size)
    : { data: payload.subarray(0, size), used: size };
  if (used > payload.length || payload.length - used >= UNIT) {
    throw new Error(`its size of ${size} bytes does not agree with its payload of ${payload.length}`);
  }
  if (publicKey && !isSigned(publicKey, Buffer.concat([body.subarray(0, UNIT), data]), body.subarray(UNIT, start))) {
    throw new Error("its signature does not match");
  }
  const [unit, release] = [body[2] >> 4, body.readUInt16LE()];
  return { type, unit, release, encoding, offset, size, storedSize: used, sha256: hash("sha256", data) };
}

function isSigned(publicKey: Buffer, data: Uint8Array, signature: Uint8Array): boolean {
  try {
    const key = createPublicKey({
      key: { kty: "OKP", crv: "Ed25519", x: publicKey.toString("base64url") },
      format: "jwk",
    });
    return verify(null, data, key, signature);
  } catch {
    // Some 32-byte values are not valid Ed25519 keys.
    return false;
  }
}

function fail(part: string, fault: string): never {
  throw new ContainerError(`${part}: ${fault}`);
}
