import { Buffer } from "node:buffer";
import { encodeOptionValue } from "../../../mod/dhcp/option_value.ts";
import { findOption, Option } from "../../../mod/dhcp/options.ts";
import { ipv4, ipv4Bytes, parseIpv4 } from "../../../mod/net/ipv4.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import type { Context } from "../context.ts";
import { quoted, SourceError } from "../source.ts";
import { type Directive, splitTags } from "./syntax.ts";

export interface OptionLine {
  readonly tags: readonly string[];
  readonly code: number;
  /** The code of the option that encapsulates this one. */
  readonly carrier?: number;
  /** Text that the client's vendor class must hold. */
  readonly vendor?: string;
  /** Empty to send no such option. */
  readonly bytes: Uint8Array;
  readonly type?: string;
}

/** Not a real option: dnsmasq uses this code to set the next server from a file of options. */
export const NEXT_SERVER = 255;

const MORE = new Map(Object.entries({
  "client-arch": 93,
  "user-class": 77,
  "sip-server": 120,
  "client-machine-id": 97,
  "server-ip-address": NEXT_SERVER,
}));

export function optionCode(text: string): number | undefined {
  if (/^\d{1,3}$/.test(text)) return Number(text);
  const name = /^option:(.+)$/i.exec(text)?.[1].toLowerCase();
  return name ? MORE.get(name) ?? findOption(name)?.code : undefined;
}

/** Reads a `dhcp-option`. Returns undefined, and adds a note, when it cannot be imported. */
export function readOption(directive: Directive, context: Context): OptionLine | undefined {
  const { args, text, place } = directive;
  const at = args.findIndex((arg) => /^(\d+$|option6?:)/i.test(arg));
  if (at < 0) throw new SourceError(place, `expected an option's number or option:NAME in ${quoted(text)}`);
  if (/^option6:/i.test(args[at])) return context.drop(place, text, "IPv6 settings are not imported");
  const code = optionCode(args[at]);
  if (!code || code > NEXT_SERVER) return context.drop(place, text, "Bootloom knows no such option");
  const tags: string[] = [];
  let carrier: number | undefined;
  let vendor: string | undefined;
  for (const arg of args.slice(0, at)) {
    if (/^vi-encap:/i.test(arg)) return context.drop(place, text, "write option 125 as { hex }");
    if (/^encap:/i.test(arg)) carrier = Number(arg.slice(6));
    else if (/^vendor:/i.test(arg)) [carrier, vendor] = [Option.VendorSpecific, arg.slice(7)];
    else tags.push(splitTags([arg]).tags[0] ?? arg);
  }
  if (carrier !== undefined && code === NEXT_SERVER) return context.drop(place, text, "Bootloom knows no such option");
  const given = args.slice(at + 1).filter(Boolean);
  const shape = carrier === undefined ? findOption(code)?.shape ?? "ip" : "bytes";
  if (
    shape === "ip" || given.every((item) => parseIpv4(item) !== undefined) && shape === "bytes" && !directive.isQuoted
  ) {
    const addresses = given.flatMap((item) =>
      item === "0.0.0.0" && carrier === undefined
        ? context.ownAddress(place, "0.0.0.0") ?? []
        : context.addresses(item, place)
    );
    if (given.length && !addresses.length) return undefined;
    return {
      tags,
      code,
      carrier,
      vendor,
      type: "ip",
      bytes: Buffer.concat(addresses.map((each) => ipv4Bytes(ipv4(each)))),
    };
  }
  try {
    return { tags, code, carrier, vendor, ...encode(given, code, shape, directive.isQuoted) };
  } catch (error) {
    throw new SourceError(place, `${quoted(text)}: ${messageOf(error)}`);
  }
}

/** When an option's type is not known, dnsmasq guesses it from the form of the value. */
function encode(
  given: readonly string[],
  code: number,
  shape: string,
  isQuoted: boolean,
): { bytes: Uint8Array; type?: string } {
  const value = given.join(",");
  if (!value) return { bytes: new Uint8Array() };
  if (shape === "domains") return { bytes: encodeOptionValue(findOption(code)!, given) };
  if (shape === "routes" && value.includes("/")) {
    const routes = given.flatMap((item, index) => index % 2 ? [] : [`${item} via ${given[index + 1]}`]);
    return { bytes: encodeOptionValue(findOption(code)!, routes) };
  }
  if (!isQuoted && shape !== "text") {
    if (/^[0-9a-f]{1,2}(:[0-9a-f]{1,2})+$/i.test(value)) {
      return { bytes: Buffer.from(value.split(":").map((octet) => parseInt(octet, 16))) };
    }
    const match = /^(-?\d{1,10})([bsi]?)$/.exec(value);
    const time = [51, 58, 59].includes(code) && shape === "u32" ? /^(\d{1,6})([mhdw])$/.exec(value) : null;
    if (match || time) {
      const number = match ? Number(match[1]) : Number(time![1]) * [60, 3600, 86400, 604800]["mhdw".indexOf(time![2])];
      const fitting = number < 0 || number > 65535 ? 4 : number > 255 ? 2 : 1;
      const width = shape === "flag"
        ? 1
        : Number(shape.slice(1)) / 8 || (match?.[2] ? 2 ** "bsi".indexOf(match[2]) : fitting);
      return { bytes: ipv4Bytes(number >>> 0).subarray(4 - width), type: `u${width * 8}` };
    }
  }
  return { bytes: Buffer.from(value), type: "text" };
}
