import { Buffer } from "node:buffer";
import { formatIpv4, ipv4, ipv4Bytes, parseSubnet } from "../net/ipv4.ts";
import type { OptionInfo, OptionShape } from "./options.ts";
import { readU32 } from "./packet.ts";

type Item = string | number | boolean;

/** A plain value, or one that names its encoding: `{ hex }`, `{ text }`, `{ ip }`, `{ u8 }`, `{ u16 }`, `{ u32 }`. */
export type OptionInput = Item | readonly Item[] | { readonly [encoding: string]: Item | readonly Item[] };

/** Throws an error that says what the option needs. */
export function encodeOptionValue(option: OptionInfo, value: OptionInput): Uint8Array {
  if (typeof value === "object" && !Array.isArray(value)) {
    const [encoding, inner] = Object.entries(value)[0];
    return encoding === "hex" ? hexBytes(String(inner)) : encodeShape(encoding as OptionShape, [inner].flat());
  }
  const bytes = encodeShape(option.shape, [value].flat() as Item[]);
  // UEFI drops the whole reply if any option is empty.
  if (bytes.length === 0) throw new Error("the value is empty; use null to send no option");
  return bytes;
}

export function formatOptionValue(option: OptionInfo, bytes: Uint8Array): string {
  const width = WIDTHS[option.shape];
  if (width && bytes.length % width === 0) {
    const items = Array.from({ length: bytes.length / width }, (_, i) => bytes.subarray(i * width, (i + 1) * width));
    if (option.shape === "ip") return items.map((item) => formatIpv4(readU32(item))).join(", ");
    const read = option.shape === "i32" ? "readIntBE" : "readUIntBE";
    return items.map((item) => Buffer.from(item)[read](0, width)).join(", ");
  }
  const text = Buffer.from(bytes).toString("utf8").replace(/\0$/, "");
  return /^[^\p{Cc}\ufffd]+$/u.test(text) ? text : "0x" + Buffer.from(bytes).toString("hex");
}

const WIDTHS: Readonly<Partial<Record<OptionShape, number>>> = { ip: 4, flag: 1, u8: 1, u16: 2, u32: 4, i32: 4 };

function encodeShape(shape: OptionShape, items: Item[]): Uint8Array {
  switch (shape) {
    case "ip":
      return Buffer.concat(items.map((item) => ipv4Bytes(ipv4(String(item)))));
    case "domains":
      return Buffer.concat(items.map((item) => domainBytes(String(item))));
    case "routes":
      return Buffer.concat(items.flatMap((item) => routesIn(String(item))).map(routeBytes));
    case "flag":
      if (items.length !== 1 || ![true, false, 0, 1].includes(items[0] as number)) {
        throw new Error("expected true or false");
      }
      return Uint8Array.of(Number(items[0]));
    case "text":
    case "bytes":
      if (items.length === 1 && typeof items[0] === "string") return Buffer.from(items[0]);
      throw new Error(
        shape === "text"
          ? "expected text"
          : 'say how to encode it, such as { u16: 1 }, { ip: "192.0.2.1" } or { hex: "01" }',
      );
    default:
      return Buffer.concat(items.map((item) => integerBytes(shape, item)));
  }
}

function integerBytes(shape: OptionShape, item: Item): Uint8Array {
  const width = WIDTHS[shape]!;
  const [least, most] = shape === "i32" ? [-(2 ** 31), 2 ** 31 - 1] : [0, 256 ** width - 1];
  if (typeof item !== "number" || !Number.isInteger(item) || item < least || item > most) {
    throw new Error(`expected a whole number from ${least} to ${most}, not ${JSON.stringify(item)}`);
  }
  return ipv4Bytes(item >>> 0).subarray(4 - width);
}

function hexBytes(text: string): Uint8Array {
  const hex = text.replace(/^0x|[\s:]/g, "");
  if (!/^([0-9a-f]{2})*$/i.test(hex)) throw new Error(`${JSON.stringify(text)} is not pairs of hexadecimal digits`);
  return Buffer.from(hex, "hex");
}

/** RFC 1035 labels, as RFC 3397 uses them. */
export function domainBytes(name: string): Uint8Array {
  const labels = name.replace(/\.$/, "").split(".");
  if (!labels.every((label) => /^[\w-]{1,63}$/.test(label))) throw new Error(`${JSON.stringify(name)} is not a domain`);
  return Buffer.from(labels.map((label) => String.fromCharCode(label.length) + label).join("") + "\0", "latin1");
}

/** One string may list several routes, as in dnsmasq's configuration. */
function routesIn(text: string): string[] {
  return text.trim().split(/[\s,]+(?=[\d.]+\/)/);
}

/** RFC 3442. */
function routeBytes(route: string): Uint8Array {
  const [destination, gateway] = route.split(/\s+via\s+|[\s,]+/);
  const subnet = parseSubnet(destination);
  if (!subnet || !gateway) throw new Error(`expected a route such as "198.51.100.0/24 via 192.0.2.1"`);
  const significant = ipv4Bytes(subnet.base).subarray(0, Math.ceil(subnet.prefix / 8));
  return Uint8Array.of(subnet.prefix, ...significant, ...ipv4Bytes(ipv4(gateway)));
}
