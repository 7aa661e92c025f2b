import { Buffer } from "node:buffer";
import { domainBytes } from "../../../mod/dhcp/option_value.ts";
import { findOption } from "../../../mod/dhcp/options.ts";
import { ipv4, ipv4Bytes } from "../../../mod/net/ipv4.ts";
import { type Context, parseInteger } from "../context.ts";
import { type Place, quoted, SourceError } from "../source.ts";
import { bytesOf, isOn, type Statement, stringOf, textOf, type Token } from "./syntax.ts";

export interface Definition {
  /** Empty for DHCP's own options. */
  readonly space: string;
  readonly code: number;
  /** The types of its fields, which repeat in an array. None when Bootloom cannot encode them. */
  readonly fields: readonly string[];
}

/** ISC's names that Bootloom's table lacks. */
const MORE = new Map<string, [number, string]>([
  ["dhcp-parameter-request-list", [55, "u8"]],
  ["dhcp-client-identifier", [61, "bytes"]],
  ["dhcp-server-identifier", [54, "ip"]],
  ["streettalk-server", [75, "ip"]],
  ["user-class", [77, "bytes"]],
  ["nds-servers", [85, "ip"]],
  ["nds-tree-name", [86, "text"]],
  ["nds-context", [87, "text"]],
  ["pxe-system-type", [93, "u16"]],
  ["capwap-ac-v4", [138, "ip"]],
]);
const TYPES = new Map(
  Object.entries({ "ip-address": "ip", text: "text", string: "bytes", boolean: "flag", "domain-list": "domains" }),
);

/** The options that a configuration can name: ISC's own, and those that it defines. */
export class Definitions {
  #byName = new Map<string, Definition>();
  /** For each option space, the code of the option that encapsulates it. */
  readonly carriers = new Map<string, number>();

  /** Records `option space NAME` or `option NAME code N = TYPE`. Returns false for any other statement. */
  define({ tokens, place }: Statement): boolean {
    if (tokens[1]?.word === "space") return true;
    if (tokens[2]?.word !== "code") return false;
    const code = parseInteger(tokens[3]?.word ?? "");
    if (code === undefined || tokens[4]?.word !== "=" || !tokens[5]) {
      throw new SourceError(place, 'expected "option NAME code NUMBER = TYPE;"');
    }
    const type = tokens.slice(5).map(({ word }) => word).join(" ");
    if (type.startsWith("encapsulate ")) this.carriers.set(tokens[6].word, code);
    const fields = type.replace(/array of|[{}]|compressed/g, "").split(",").map((field) => {
      const integer = /^(unsigned |signed )?integer (8|16|32)$/.exec(field.trim());
      return integer ? `u${integer[2]}` : TYPES.get(field.trim()) ?? "";
    });
    const { word } = tokens[1];
    this.#byName.set(word, {
      space: word.includes(".") ? word.split(".")[0] : "",
      code,
      fields: fields.includes("") ? [] : fields,
    });
    return true;
  }

  find(written: string): Definition | undefined {
    const name = written.replace(/^dhcp\./, "");
    const numbered = /^(?:option|unknown)-(\d{1,3})$/.exec(name);
    const known = findOption(name);
    const [code, type] = numbered ? [Number(numbered[1]), "bytes"] : MORE.get(name) ?? [known?.code, known?.shape];
    return this.#byName.get(name) ?? (code && type ? { space: "", code, fields: [type] } : undefined);
  }
}

/** Returns undefined, and adds a note, when a host name in the value has no known address. */
export function encode(
  { fields }: Definition,
  tokens: readonly Token[],
  place: Place,
  context: Context,
): Buffer | undefined {
  const items = tokens.filter(({ word }) => word !== ",");
  const fail = (what: string): never => {
    throw new SourceError(place, `expected ${what} and then ";", not ${quoted(textOf(tokens))}`);
  };
  if (!items.length || items.length % fields.length) fail("a value");
  const parts = items.map((token, index): Uint8Array => {
    const type = fields[index % fields.length];
    if (type === "ip") {
      return Buffer.concat(context.addresses(token.text, place).map((address) => ipv4Bytes(ipv4(address))));
    }
    if (type === "flag") {
      return /^(on|off|true|false|0|1)$/.test(token.word) ? Uint8Array.of(Number(isOn(token))) : fail("on or off");
    }
    if (type === "text" || type === "bytes") {
      if (items.length > fields.length) fail("one string");
      return (token.word && type === "text" ? Buffer.from(token.text) : bytesOf(token)) ??
        fail("a string, or octets such as 01:0a");
    }
    if (type === "domains") {
      try {
        return Buffer.concat(stringOf(token).trim().split(/[\s,]+/).map(domainBytes));
      } catch {
        fail("domain names");
      }
    }
    const bits = Number(type.slice(1)) || 8;
    const number = parseInteger(token.word) ?? NaN;
    return number < 2 ** bits && number >= -(2 ** (bits - 1))
      ? ipv4Bytes(number >>> 0).subarray(4 - bits / 8)
      : fail(`a number of ${bits} bits`);
  });
  const lost = parts.some((part, index) => !part.length && fields[index % fields.length] === "ip");
  return lost && (fields.length > 1 || parts.every((part) => !part.length)) ? undefined : Buffer.concat(parts);
}
