import { Buffer } from "node:buffer";
import { statSync } from "node:fs";
import { formatIpv4, ipv4 } from "../../../mod/net/ipv4.ts";
import { type Context, parseInteger } from "../context.ts";
import type { Values } from "../draft.ts";
import { quoted, SourceError } from "../source.ts";
import type { Field } from "./syntax.ts";

export type Tags = ReadonlyMap<string, Field>;

const ADDRESS_OPTIONS = new Map(
  Object.entries({ gw: 3, ts: 4, ns: 5, ds: 6, lg: 7, cs: 8, lp: 9, im: 10, rl: 11, ys: 41, nt: 42 }),
);
const TEXT_OPTIONS = new Map(Object.entries({ df: 14, dn: 15, ef: 18, yd: 40 }));
/** Tags that are handled by the code that makes hosts, networks and boot files. */
const ELSEWHERE = ["bf", "hd", "td", "ha", "ht", "hn", "ip", "sm"];

export function valueOf({ tag, value, place }: Field): string {
  if (value === undefined) throw new SourceError(place, `the tag ${tag} needs a value`);
  return value;
}

export function numberOf(field: Field): number {
  const value = parseInteger(valueOf(field));
  if (value === undefined) {
    throw new SourceError(field.place, `${field.tag} needs a number, not ${quoted(field.value!)}`);
  }
  return value;
}

/** Each part of an address may be octal or hexadecimal, and the last part fills the octets that are left. */
export function addressesOf(field: Field, context: Context): string[] {
  return valueOf(field).split(/[\s,]+/).filter(Boolean).flatMap((text) => {
    if (!/^(0x[0-9a-f]+|\d+)(\.(0x[0-9a-f]+|\d+))*$/i.test(text)) return context.addresses(text, field.place);
    const parts = text.split(".").map((part) => parseInteger(part) ?? Infinity);
    const last = parts.pop()!;
    if (parts.length > 3 || parts.some((part) => part > 255) || last >= 256 ** (4 - parts.length)) {
      throw new SourceError(field.place, `${quoted(text)} is not an IPv4 address (a leading 0 means octal)`);
    }
    return [formatIpv4(parts.reduce((sum, part, index) => sum + part * 256 ** (3 - index), last))];
  });
}

export function hexOf(field: Field): Buffer {
  const hex = valueOf(field).replace(/0x|[.\s]/gi, "");
  if (!/^([0-9a-f]{2})*$/i.test(hex)) {
    throw new SourceError(
      field.place,
      `${field.tag} needs pairs of hexadecimal digits or quoted text, not ${quoted(field.value!)}`,
    );
  }
  return Buffer.from(hex, "hex");
}

/** The values that bootpd would send to an entry with these tags, which include the inherited ones. */
export function toValues(name: string, tags: Tags, context: Context): Values {
  const values: Values = {};
  const file = bootPath(name, tags, context);
  if (file) values.file = file;
  for (const field of tags.values()) {
    const { tag, place, value } = field;
    const source = value === undefined ? tag : `${tag}=${value}`;
    const isAuto = (value ?? "auto").toLowerCase() === "auto";
    if (ADDRESS_OPTIONS.has(tag)) {
      const list = addressesOf(field, context);
      if (list.length) context.setOption(values, ADDRESS_OPTIONS.get(tag)!, list.length === 1 ? list[0] : list, place);
    } else if (TEXT_OPTIONS.has(tag)) {
      context.setOption(values, TEXT_OPTIONS.get(tag)!, valueOf(field), place);
    } else if (tag.startsWith("T")) {
      // bootpd sends the NUL that ends a quoted string, and some clients count on it.
      const bytes = field.isQuoted ? Buffer.from(`${valueOf(field)}\0`) : hexOf(field);
      context.setBytes(values, Number(tag.slice(1)), bytes, place, field.isQuoted ? "text" : undefined);
    } else if (tag === "rp") {
      if (valueOf(field)) values.rootPath = value;
    } else if (tag === "sw" || tag === "sa") {
      const [address] = addressesOf(field, context);
      const usable = address && tag === "sa" ? context.nextServer(address, place) : address;
      if (usable) values[tag === "sa" ? "server" : "swapServer"] = usable;
    } else if (tag === "dl") {
      context.setLeaseTime(values, numberOf(field), place);
    } else if (tag === "to") {
      const offset = isAuto ? 0 - new Date().getTimezoneOffset() * 60 : numberOf(field);
      if (isAuto) context.note(place, `the time offset ${offset} is inferred from this computer's time zone`);
      context.setOption(values, 2, offset, place);
    } else if (tag === "bs") {
      const size = isAuto ? file && sizeOf(file, tags) : undefined;
      if (!isAuto) context.setOption(values, 13, numberOf(field), place);
      else if (size) context.setOption(values, 13, Math.ceil(size / 512), place);
      if (size) context.note(place, "boot-size is inferred from the boot file as it is today; change it with the file");
      else if (isAuto && file) context.drop(place, source, `the boot file ${quoted(file)} is not here to be measured`);
    } else if (tag === "ra") {
      if (addressesOf(field, context).some((address) => (ipv4(address) & 255) === 255)) values.quirks = ["broadcast"];
      else context.drop(place, source, "replies go to the client, its relay or the broadcast address");
    } else if (tag === "vm") {
      if (!/^(auto|rfc1048|rfc1084)$/i.test(valueOf(field))) {
        context.drop(place, source, "replies always have the format of RFC 1048");
      }
    } else if (!ELSEWHERE.includes(tag)) {
      context.drop(place, source);
    }
  }
  return values;
}

/** bootpd puts a slash before `hd` and before `bf`, and prefers `FILE.HOSTNAME` when that file exists. */
function bootPath(name: string, tags: Tags, context: Context): string | undefined {
  const [home, file] = [tags.get("hd"), tags.get("bf")];
  if (!file) {
    if (home && !name.startsWith(".")) context.drop(home.place, `hd=${home.value}`, "it has no bf to go with it");
    return undefined;
  }
  if (context.bootFile(valueOf(file), file.place) === undefined || !file.value) return undefined;
  const path = [home && valueOf(home), file.value].map((part) => part ? part.replace(/^\/?/, "/") : "").join("");
  return context.bootFile(sizeOf(`${path}.${name}`, tags) === undefined ? path : `${path}.${name}`, file.place);
}

function sizeOf(path: string, tags: Tags): number | undefined {
  try {
    return statSync((tags.get("td")?.value ?? "") + path, { throwIfNoEntry: false })?.size;
  } catch {
    return undefined;
  }
}
