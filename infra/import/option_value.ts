import { Buffer } from "node:buffer";
import { encodeOptionValue, formatOptionValue } from "../../mod/dhcp/option_value.ts";
import type { OptionInfo, OptionShape } from "../../mod/dhcp/options.ts";
import { formatIpv4 } from "../../mod/net/ipv4.ts";
import type { OptionValue } from "../types/mod.ts";

/** The most readable value that encodes to exactly these bytes. `type` helps with an option that has no known shape. */
export function readableValue(option: OptionInfo, bytes: Uint8Array, type?: string): OptionValue {
  const buffer = Buffer.from(bytes);
  const guesses: (() => OptionValue)[] = [];
  if (option.shape !== "bytes") guesses.push(() => decode(option, buffer));
  if (type && /^(ip|u8|u16|u32)$/.test(type)) {
    guesses.push(() => ({ [type]: decode({ ...option, shape: type as OptionShape }, buffer) }) as OptionValue);
  }
  if (/^[ -~]{4,}$/.test(buffer.toString()) || type === "text") {
    guesses.push(() => buffer.toString(), () => ({ text: buffer.toString() }));
  }
  for (const guess of guesses) {
    try {
      if (buffer.equals(encodeOptionValue(option, guess()))) return guess();
    } catch {
      // The bytes do not have this shape; the next may fit.
    }
  }
  return { hex: buffer.toString("hex") };
}

function decode(option: OptionInfo, bytes: Buffer): OptionValue {
  const items: string[] = [];
  if (option.shape === "domains") {
    for (let at = 0, labels = []; at < bytes.length; at += bytes[at] + 1) {
      if (bytes[at]) labels.push(bytes.toString("latin1", at + 1, at + 1 + bytes[at]));
      else items.push(labels.splice(0).join("."));
    }
    return items;
  }
  if (option.shape === "routes") {
    for (let at = 0; at < bytes.length; at += 4) {
      const prefix = bytes[at++];
      const base = Buffer.concat([bytes.subarray(at, at += Math.ceil(prefix / 8))], 4).readUInt32BE();
      items.push(`${formatIpv4(base)}/${prefix} via ${formatIpv4(bytes.readUInt32BE(at))}`);
    }
    return items;
  }
  const text = formatOptionValue(option, bytes);
  if (option.shape === "text") return text;
  if (option.shape === "flag") return text === "1";
  const list = option.shape === "ip" ? text.split(", ") : text.split(", ").map(Number);
  return list.length === 1 ? list[0] : list;
}
