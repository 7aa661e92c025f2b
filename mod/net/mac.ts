/** MAC addresses in one spelling: `52:54:00:ab:cd:ef`. */

import { smallBytes } from "../collections/small_bytes.ts";

const CANONICAL = /^[0-9a-f]{2}(:[0-9a-f]{2}){5}$/;
const DIGITS = Array.from("0123456789abcdef", (digit) => digit.charCodeAt(0));
const COLON = 58;

/** Reads colons, dashes, dots or spaces between octets, Cisco's `5254.00ab.cdef`, bare hex, and dropped zeros. */
export function parseMac(text: string): string | undefined {
  if (CANONICAL.test(text)) return text;
  const octets = parseOctets(text);
  return octets?.length === 6 ? octets.join(":") : undefined;
}

/** Reads the first one to six octets of a MAC, with or without a final `*`. */
export function parseMacPrefix(text: string): string | undefined {
  const octets = parseOctets(text.trim().replace(/([:.-]?\*)+$|[:.-]$/, ""));
  return octets && octets.length <= 6 ? octets.join(":") : undefined;
}

export function formatMac(bytes: Uint8Array): string {
  // Build the string in one call: V8 has to flatten a concatenated string, by copying, before using it as a key.
  const codes = new Array<number>(Math.max(0, 3 * bytes.length - 1)).fill(COLON);
  for (let at = 0; at < bytes.length; at++) {
    codes[3 * at] = DIGITS[bytes[at] >> 4];
    codes[3 * at + 1] = DIGITS[bytes[at] & 15];
  }
  return String.fromCharCode.apply(null, codes);
}

export function macBytes(mac: string): Uint8Array {
  const bytes = smallBytes(Math.floor((mac.length + 1) / 3));
  for (let at = 0; at < bytes.length; at++) bytes[at] = hexAt(mac, 3 * at) << 4 | hexAt(mac, 3 * at + 1);
  return bytes;
}

function hexAt(text: string, at: number): number {
  const code = text.charCodeAt(at);
  return (code & 15) + (code > COLON ? 9 : 0);
}

function parseOctets(text: string): string[] | undefined {
  const groups = text.trim().toLowerCase().replace(/^0x/, "").split(/[:.\- ]/);
  if (!groups.every((group) => /^[0-9a-f]+$/.test(group))) return undefined;
  if (groups.length > 1 && groups.every((group) => group.length <= 2)) return groups.map((g) => g.padStart(2, "0"));
  if (groups.some((group) => group.length % 2 || group.length !== groups[0].length)) return undefined;
  return groups.join("").match(/../g)!;
}
