import { Buffer } from "node:buffer";
import { createPrivateKey, createPublicKey, type KeyObject, sign } from "node:crypto";
import { crc32 } from "node:zlib";
import { compressBlock } from "./block.ts";
import {
  ContainerError,
  ENCODINGS,
  KEY_BYTES,
  MAGIC,
  MAX_IMAGE_BYTES,
  padded,
  SCHEMES,
  TYPES,
  UNIT,
} from "./format.ts";

export interface ContainerParts {
  readonly firmware: Uint8Array;
  readonly dtb: Uint8Array;
  readonly key?: KeyObject;
  /** Default 1. The loader ignores it. */
  readonly release?: number;
}

/** The loader puts the device tree after the firmware, on a multiple of this. */
const DTB_ALIGNMENT = 16;

/** The same parts always give the same bytes. */
export function packContainer({ firmware, dtb, key, release = 1 }: ContainerParts): Uint8Array {
  const total = padded(firmware.length, DTB_ALIGNMENT) + dtb.length;
  if (total > MAX_IMAGE_BYTES) {
    throw new ContainerError(`the firmware and device tree take ${total} bytes, and the loader has ${MAX_IMAGE_BYTES}`);
  }
  const signature = (...pieces: Uint8Array[]): Uint8Array[] => key ? [sign(null, Buffer.concat(pieces), key)] : [];
  const partitions = ([["firmware", firmware], ["device tree", dtb]] as const).map(([type, image]) => {
    if (image.length === 0) throw new ContainerError(`the ${type} is empty`);
    const header = Buffer.alloc(UNIT);
    header.writeUInt16LE(release);
    header.set([TYPES.indexOf(type), ENCODINGS.indexOf("lz4")], 2);
    header.writeUInt32LE(image.length, 4);
    const block = compressBlock(image);
    return Buffer.concat([
      header,
      ...signature(header, image),
      block,
      Buffer.alloc(padded(block.length) - block.length),
    ]);
  });

  const header = Buffer.alloc(UNIT);
  const publicKey = key ? [createPublicKey(key).export({ type: "spki", format: "der" }).subarray(-KEY_BYTES)] : [];
  const head = (): Buffer => Buffer.concat([header, ...publicKey, ...signature(header)]);
  const file = Buffer.alloc(partitions.reduce((size, { length }) => size + UNIT + length, head().length + UNIT));
  header.writeUInt16LE(MAGIC);
  header.set([partitions.length << 4, SCHEMES.indexOf(key ? "ed25519" : "none")], 2);
  header.writeUInt32LE(file.length, 4);
  let at = head().copy(file);
  for (const partition of [...partitions, Buffer.alloc(0)]) {
    at = file.writeUInt32LE(partition.length, at);
    at = file.writeUInt32LE(crc32(file.subarray(0, at)), at);
    at += partition.copy(file, at);
  }
  return file;
}

export function parseSigningKey(pem: string): KeyObject {
  const advice = "make one with: openssl genpkey -algorithm ed25519";
  let key: KeyObject;
  try {
    key = createPrivateKey(pem);
  } catch {
    throw new ContainerError(`the key is not an unencrypted private key in PEM; ${advice}`);
  }
  if (key.asymmetricKeyType === "ed25519") return key;
  throw new ContainerError(`the key is of type ${key.asymmetricKeyType}, and a container takes Ed25519; ${advice}`);
}
