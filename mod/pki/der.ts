// Just enough DER (X.690) to assemble signatures. One signature is made for each host, so this must be fast.
import { Buffer } from "node:buffer";

export const NULL: Uint8Array = Uint8Array.of(0x05, 0);

export function tagged(tag: number, ...parts: Uint8Array[]): Uint8Array {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  const digits = digitsOf(length, 256);
  const header = length < 128 ? [tag, length] : [tag, 0x80 | digits.length, ...digits];
  return Buffer.concat([Uint8Array.from(header), ...parts]);
}

export const sequence = (...parts: Uint8Array[]): Uint8Array => tagged(0x30, ...parts);
export const set = (...parts: Uint8Array[]): Uint8Array => tagged(0x31, ...parts.sort(Buffer.compare));
export const octets = (bytes: Uint8Array): Uint8Array => tagged(0x04, bytes);
/** A constructed, context-specific element: `[number]`. */
export const context = (number: number, ...parts: Uint8Array[]): Uint8Array => tagged(0xa0 | number, ...parts);

export function oid(dotted: string): Uint8Array {
  const [first, second, ...rest] = dotted.split(".").map(Number);
  const bytes = [first * 40 + second, ...rest].flatMap((arc) =>
    digitsOf(arc, 128).map((digit, index, all) => index < all.length - 1 ? digit | 0x80 : digit)
  );
  return tagged(0x06, Uint8Array.from(bytes));
}

/** What lies inside an element, without its tag and length. */
export function bodyOf(element: Uint8Array): Uint8Array {
  const { start, end } = boundsOf(element);
  return element.subarray(start, end);
}

/** The elements inside a constructed one, each with its tag and length. */
export function childrenOf(element: Uint8Array): Uint8Array[] {
  const children: Uint8Array[] = [];
  for (let rest = bodyOf(element); rest.length > 0;) {
    const { end } = boundsOf(rest);
    children.push(rest.subarray(0, end));
    rest = rest.subarray(end);
  }
  return children;
}

function boundsOf(bytes: Uint8Array): { start: number; end: number } {
  const long = bytes[1] > 127;
  const start = 2 + (long ? bytes[1] & 127 : 0);
  const end = start + (long ? bytes.subarray(2, start).reduce((sum, byte) => sum * 256 + byte, 0) : bytes[1]);
  if (!(end <= bytes.length)) throw new RangeError("a DER element is cut short");
  return { start, end };
}

function digitsOf(value: number, base: number): number[] {
  return value < base ? [value] : [...digitsOf(Math.floor(value / base), base), value % base];
}
