import { Buffer } from "node:buffer";
import { Option } from "../../../mod/dhcp/options.ts";
import { formatMac, parseMacPrefix } from "../../../mod/net/mac.ts";
import { ALWAYS, and, type Condition, KNOWN, literal, NEVER, not, or, test } from "../condition.ts";
import type { Context } from "../context.ts";
import { LIMITS, type Place, SourceError } from "../source.ts";
import type { Definitions } from "./options.ts";
import { bytesOf, textOf, type Token } from "./syntax.ts";

/** A constant, `hardware`, `option NAME`, or a call. */
interface Term {
  readonly token: Token;
  readonly args: readonly Term[];
}

class Unsupported extends Error {}

/** A test that Bootloom cannot express gets a note, and is treated as always false. */
export function readCondition(
  tokens: readonly Token[],
  place: Place,
  definitions: Definitions,
  context: Context,
): Condition {
  try {
    const reader = new Reader(tokens, place, definitions);
    const condition = reader.condition(0);
    if (!reader.isDone) throw new Unsupported();
    return condition;
  } catch (error) {
    if (!(error instanceof Unsupported)) throw error;
    const why =
      "rules can test only the architecture, vendor class, user class, MAC and iPXE features; what depends on this test is left out too";
    return context.drop(place, textOf(tokens), why) ?? NEVER;
  }
}

class Reader {
  #at = 0;

  constructor(readonly tokens: readonly Token[], readonly place: Place, readonly definitions: Definitions) {}

  get isDone(): boolean {
    return this.#at === this.tokens.length;
  }

  /** In dhcpd "and" binds no tighter than "or". */
  condition(depth: number): Condition {
    let result = this.#operand(depth);
    for (let count = 0;; count++) {
      const join = this.#take("and") ? and : this.#take("or") ? or : undefined;
      if (!join) return result;
      if (count > 500) throw new SourceError(this.place, "a condition has more than 500 tests");
      result = join([result, this.#operand(depth)]);
    }
  }

  #operand(depth: number): Condition {
    this.#limit(depth);
    if (this.#take("not")) return not(this.#operand(depth + 1));
    if (this.#take("known")) return KNOWN;
    if (this.#take("exists")) return this.#exists(this.#next().word);
    if (this.#take("(")) {
      const inner = this.condition(depth + 1);
      if (!this.#take(")")) throw new Unsupported();
      return inner;
    }
    let left = this.#term(depth);
    const operator = ["=", "!=", "~="].find((word) => this.#take(word));
    if (!operator) throw new Unsupported();
    let right = this.#term(depth);
    if (!left.args.length && bytesOf(left.token)) [left, right] = [right, left];
    const value = constant(right);
    const holds = operator === "~=" ? this.#resembles(left, value.toString()) : this.#equals(left, value);
    return operator === "!=" ? not(holds) : holds;
  }

  #term(depth: number): Term {
    this.#limit(depth);
    const token = this.#next();
    if (token.word === "option") return { token, args: [{ token: this.#next(), args: [] }] };
    const args: Term[] = [];
    if (token.word && this.#take("(")) {
      do args.push(this.#term(depth + 1)); while (this.#take(","));
      if (!this.#take(")")) throw new Unsupported();
    }
    return { token, args };
  }

  #exists(name: string): Condition {
    const option = this.definitions.find(name);
    if (
      option?.space && this.definitions.carriers.get(option.space) === Option.Ipxe && option.code > 0 &&
      option.code < 255
    ) {
      return test("ipxeFeatures", [option.code]);
    }
    // Configurations test for this before they extend the request list. Every boot client sends one.
    if (option?.code === Option.ParameterList && !option.space) return ALWAYS;
    if (option?.code === Option.Ipxe && !option.space) return test("client", ["ipxe"]);
    return test(this.#classKey(name), ["*"]);
  }

  #equals(term: Term, value: Buffer): Condition {
    const { word } = term.token;
    if (word === "binary-to-ascii" && term.args.length === 4 && term.args[0].token.word === "16") {
      const prefix = parseMacPrefix(value.toString());
      if (!prefix) throw new Unsupported();
      return this.#equals(term.args[3], Buffer.from(prefix.replaceAll(":", ""), "hex"));
    }
    if (word === "suffix" && term.args.length === 2) {
      return test(this.#classKey(optionName(term.args[0])), [`*${literal(value.toString())}`]);
    }
    const isPart = word === "substring" && term.args.length === 3;
    const [offset, length] = isPart ? term.args.slice(1).map(({ token }) => Number(token.word)) : [0, Infinity];
    if (!Number.isInteger(offset) || offset < 0 || offset > 255 || !(length > 0)) throw new Unsupported();
    if (value.length > length) return NEVER;
    const whole = isPart ? term.args[0] : term;
    if (whole.token.word === "hardware") {
      // The first octet is the hardware type, 1 for Ethernet.
      const mac = offset === 0 && value[0] === 1 ? value.subarray(1) : offset === 1 ? value : undefined;
      if (!mac?.length || mac.length > 6) throw new Unsupported();
      return mac.length === 6 || value.length === length ? test("mac", [formatMac(mac)]) : NEVER;
    }
    const name = optionName(whole);
    if (this.definitions.find(name)?.code === Option.Architecture) {
      if (offset || value.length !== 2) throw new Unsupported();
      return test("archCode", [value.readUInt16BE()]);
    }
    return test(this.#classKey(name), [
      "?".repeat(offset) + literal(value.toString()) + (value.length === length ? "*" : ""),
    ]);
  }

  /** Translates `~=`, but only for a regular expression that a wildcard pattern can express. */
  #resembles(term: Term, pattern: string): Condition {
    const match = /^(\^?)((?:[\w :/.-]|(?<=\.)\*)*)(\$?)$/.exec(pattern);
    if (!match) throw new Unsupported();
    const middle = match[2].replaceAll(".*", "*").replaceAll(".", "?");
    return test(this.#classKey(optionName(term)), [(match[1] ? "" : "*") + middle + (match[3] ? "" : "*")]);
  }

  #classKey(name: string): "vendorClass" | "userClass" {
    const option = this.definitions.find(name);
    if (option?.code === Option.VendorClass && !option.space) return "vendorClass";
    if (option?.code === Option.UserClass && !option.space) return "userClass";
    throw new Unsupported();
  }

  #limit(depth: number): void {
    if (depth > LIMITS.nesting) {
      throw new SourceError(this.place, `a condition is nested more than ${LIMITS.nesting} deep`);
    }
  }

  #next(): Token {
    if (this.isDone) throw new SourceError(this.place, "the condition ends too early");
    return this.tokens[this.#at++];
  }

  #take(word: string): boolean {
    return this.tokens[this.#at]?.word === word && Boolean(++this.#at);
  }
}

function optionName({ token, args }: Term): string {
  if (token.word !== "option") throw new Unsupported();
  return args[0].token.word;
}

function constant({ token, args }: Term): Buffer {
  if (token.word === "encode-int" && args[1]?.token.word === "16" && /^\d{1,4}$/.test(args[0].token.word)) {
    return Buffer.of(Number(args[0].token.word) >> 8, Number(args[0].token.word) & 255);
  }
  const bytes = args.length ? undefined : bytesOf(token);
  if (!bytes) throw new Unsupported();
  return bytes;
}
