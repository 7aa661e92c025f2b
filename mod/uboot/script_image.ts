import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";

const HEADER_BYTES = 64;
const MAGIC = 0x27051956;
const AT = { headerCrc: 4, size: 12, dataCrc: 24, system: 28, type: 30 } as const;
const LINUX = 5;
const SCRIPT = 6;

/** Commands in the legacy image that U-Boot's `source` runs, as `mkimage -T script` would wrap them. */
export function encodeScriptImage(commands: string): Uint8Array {
  const text = Buffer.from(commands);
  // The data starts with a list of its parts' lengths, which a zero ends.
  const image = Buffer.concat([new Uint8Array(HEADER_BYTES + 8), text]);
  image.writeUInt32BE(text.length, HEADER_BYTES);
  image.writeUInt32BE(MAGIC);
  image.writeUInt32BE(image.length - HEADER_BYTES, AT.size);
  image.writeUInt32BE(crc32(image.subarray(HEADER_BYTES)), AT.dataCrc);
  image[AT.system] = LINUX;
  image[AT.type] = SCRIPT;
  image.writeUInt32BE(crc32(image.subarray(0, HEADER_BYTES)), AT.headerCrc);
  return image;
}
