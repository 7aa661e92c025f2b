import { Option } from "../../../mod/dhcp/options.ts";
import { parseMacPrefix } from "../../../mod/net/mac.ts";
import { and, type Condition, KNOWN, literal, NEVER, not, or, test } from "../condition.ts";
import type { Context } from "../context.ts";
import { type Place, quoted, SourceError } from "../source.ts";
import { optionCode } from "./options.ts";
import { type Directive, splitTags } from "./syntax.ts";

export const TAG_SETTERS: readonly string[] = ["dhcp-match", "dhcp-vendorclass", "dhcp-userclass", "dhcp-mac"];

/** What each of dnsmasq's tags means, as a condition on the client. */
export class Tags {
  #setters = new Map<string, Condition[]>([["known", [KNOWN]], ["bootp", [test("client", ["bootp"])]]]);
  #conditions = new Map<string, Condition>();

  constructor(readonly context: Context) {}

  set(tag: string, when: Condition): void {
    if (!this.#setters.has(tag)) this.#setters.set(tag, []);
    this.#setters.get(tag)!.push(when);
    this.#conditions.delete(tag);
  }

  has(tag: string): boolean {
    return this.#setters.has(tag);
  }

  /** Whether exactly `count` places set the tag. */
  isSetBy(tag: string, count: number): boolean {
    return this.#setters.get(tag)?.length === count;
  }

  /** All of the tags must hold. `!` or the older `#` negates one. */
  all(tags: readonly string[], place: Place): Condition {
    return and(tags.map((written) => {
      const tag = written.replace(/^[!#]/, "");
      const names = tag.endsWith("*")
        ? [...this.#setters.keys()].filter((name) => name.startsWith(tag.slice(0, -1)))
        : [tag];
      if (!this.#setters.has(names[0])) {
        this.context.note(
          place,
          `nothing here sets the tag ${
            quoted(tag)
          }, so it counts as never set; if it names an interface, match on its network`,
        );
      }
      const when = or(names.map((name) => this.#conditionOf(name)));
      return tag === written ? when : not(when);
    }));
  }

  read({ key, args, text, place }: Directive): void {
    const { tags, sets, rest } = splitTags(args, key === "tag-if" ? "tags" : "sets");
    if (!sets.length && key !== "tag-if" && rest.length) sets.push(rest.shift()!);
    if (!sets.length || !rest.length === (key !== "tag-if")) {
      throw new SourceError(place, `expected ${key}=set:TAG, and then what to match`);
    }
    const when = key === "tag-if" ? this.all(tags, place) : matcher(key, rest);
    if (!when) {
      this.context.drop(
        place,
        text,
        "rules can test only the architecture, vendor class, user class, start of the MAC and iPXE features",
      );
    }
    for (const tag of sets) this.set(tag, when ?? NEVER);
  }

  #conditionOf(tag: string): Condition {
    if (!this.#conditions.has(tag)) this.#conditions.set(tag, or(this.#setters.get(tag) ?? []));
    return this.#conditions.get(tag)!;
  }
}

/** A MAC with `*` for its last octets. */
export function macPattern(text: string): Condition | undefined {
  const prefix = parseMacPrefix(text.replace(/^0?1-(?=.*:)/, "").replace(/([:-]\*)+$/, ""));
  return prefix ? test("mac", [prefix]) : undefined;
}

function matcher(key: string, [first, ...others]: readonly string[]): Condition | undefined {
  const contains = (text: string): string[] => [text ? `*${literal(text)}*` : "*"];
  if (key === "dhcp-mac") return macPattern(first);
  if (key === "dhcp-userclass") return test("userClass", contains([first, ...others].join(",")));
  if (key === "dhcp-vendorclass") {
    return first.startsWith("enterprise:") ? undefined : test("vendorClass", contains([first, ...others].join(",")));
  }
  const value = others.join(",");
  const number = /^\d{1,5}$/.test(value) && Number(value) < 65536 ? Number(value) : undefined;
  switch (optionCode(first)) {
    case Option.VendorClass:
      return test("vendorClass", contains(value));
    case Option.UserClass:
      return test("userClass", contains(value));
    case Option.Architecture:
      if (/^[0-9a-f]{2}:[0-9a-f]{2}$/i.test(value)) return test("archCode", [parseInt(value.replace(":", ""), 16)]);
      return number === undefined ? undefined : test("archCode", [number]);
    case Option.Ipxe:
      if (!value) return test("client", ["ipxe"]);
      return number && number < 255 ? test("ipxeFeatures", [number]) : undefined;
  }
}
