/** The statements of one scope that set something for a client, as opposed to declaring a further scope. */
import type { Buffer } from "node:buffer";
import { Option } from "../../../mod/dhcp/options.ts";
import { encodeSubOptions } from "../../../mod/dhcp/packet.ts";
import { ALWAYS, and, type Condition, not } from "../condition.ts";
import { type Context, parseInteger } from "../context.ts";
import type { Layer, Values } from "../draft.ts";
import { type Place, SourceError } from "../source.ts";
import { readCondition } from "./expression.ts";
import { type Definitions, encode } from "./options.ts";
import { branchesOf } from "./switch.ts";
import { argumentOf, isOn, type Statement, stringOf, textOf } from "./syntax.ts";

export interface ScopeLayer extends Layer {
  readonly admission?: Admission;
}

/** An `allow` or `deny` statement. dhcpd answers a client only if neither kind (`gate`) denies it. */
export interface Admission {
  readonly gate: "booting" | "unknown-clients";
  readonly admits: boolean;
}

/** The settings that a scope inherits from the enclosing one, before any of its own statements run. */
export interface Inherited {
  readonly defaultLease: number;
  readonly maxLease: number;
  readonly sendsNames: boolean;
  readonly probes: boolean;
  /** Options of `siteSpace` are sent as ordinary DHCP options, and those of `vendorSpace` inside option 43. */
  readonly siteSpace?: string;
  readonly vendorSpace?: string;
}

export const DEFAULTS: Inherited = { defaultLease: 43200, maxLease: 86400, sendsNames: false, probes: true };

/** Statements that ask for what Bootloom does anyway. */
const AS_BOOTLOOM =
  /^(authoritative|ddns-update-style none|ddns-updates (off|false)|allow bootp|(deny|ignore) client-updates|ignore-client-uids (on|true)|dynamic)$/;

export function inherit(statements: readonly Statement[], outer: Inherited): Inherited {
  const find = (word: string): Statement | undefined => statements.findLast(({ tokens }) => tokens[0].word === word);
  const seconds = (statement?: Statement): number | undefined => {
    if (!statement) return undefined;
    const value = parseInteger(argumentOf(statement).word);
    if (value === undefined) {
      throw new SourceError(statement.place, `${statement.tokens[0].text} needs a number of seconds`);
    }
    return value < 0 ? Infinity : value;
  };
  const flag = (statement?: Statement): boolean | undefined => statement && isOn(argumentOf(statement));
  const name = (statement?: Statement): string | undefined => statement && argumentOf(statement).text.toLowerCase();
  return {
    defaultLease: seconds(find("default-lease-time")) ?? outer.defaultLease,
    maxLease: seconds(find("max-lease-time")) ?? outer.maxLease,
    sendsNames: flag(find("use-host-decl-names")) ?? outer.sendsNames,
    probes: flag(find("ping-check")) ?? outer.probes,
    siteSpace: name(find("site-option-space")) ?? outer.siteSpace,
    vendorSpace: name(find("vendor-option-space")) ?? outer.vendorSpace,
  };
}

export class Parameters {
  /** For each encapsulating option, the block that last built it from sub-options. */
  #packers = new Map<number, Spaces>();

  constructor(readonly definitions: Definitions, readonly context: Context) {}

  /** A later statement wins, so it comes earlier among the layers. */
  read(statements: readonly Statement[], scope: Inherited, when: Condition = ALWAYS): ScopeLayer[] {
    const runs: ScopeLayer[][] = [];
    const spaces = new Spaces(scope, this.definitions, this.#packers);
    let values: Values | undefined;
    let failed: Condition | undefined;
    for (const statement of statements) {
      const { tokens, block, place } = statement;
      const words = tokens.slice(0, 3).map(({ word }) => word);
      const isElse = words[0] === "else" || words[0] === "elsif";
      if (block && (words[0] === "if" || isElse)) {
        if (!isElse) runs.push([]);
        else if (!failed) throw new SourceError(place, `"${words[0]}" has no "if" before it`);
        const test = tokens.slice(words[0] === "else" ? 2 : 1);
        const isLast = words.length === 1 && words[0] === "else";
        const holds = isLast ? ALWAYS : readCondition(test, place, this.definitions, this.context);
        const before = isElse ? failed! : when;
        for (const layer of this.read(block, inherit(block, scope), and([before, holds]))) runs.at(-1)!.push(layer);
        [values, failed] = [undefined, isLast ? undefined : and([before, not(holds)])];
        continue;
      }
      failed = undefined;
      const admission = admissionOf(words);
      if (block && words[0] === "switch") {
        runs.push(this.#readSwitch(statement, scope, when));
        values = undefined;
      } else if (admission) {
        runs.push([{ when, values: {}, admission }]);
      } else {
        if (!values) runs.push([{ when, values: values = {} }]);
        this.#set(statement, values, scope, spaces);
      }
    }
    return runs.reverse().flat();
  }

  #readSwitch(statement: Statement, scope: Inherited, outer: Condition): ScopeLayer[] {
    return branchesOf(statement, (test) => readCondition(test, statement.place, this.definitions, this.context))
      .flatMap((list) => list.toReversed())
      .flatMap(({ when, statements }) => this.read(statements, inherit(statements, scope), and([outer, when])));
  }

  #set(statement: Statement, values: Values, scope: Inherited, spaces: Spaces): void {
    const { context } = this;
    const { tokens, block, place } = statement;
    const text = textOf(tokens);
    if (block) {
      return context.drop(
        place,
        `${text} { ... }`,
        tokens[0].word === "on" ? "use the fleet's notify to act on events" : undefined,
      );
    }
    if (tokens[0].word !== "option" && tokens.some(({ word }) => word === "(")) {
      return context.drop(place, text, "Bootloom does not evaluate dhcpd's expressions");
    }
    switch (tokens[0].word) {
      case "option":
        return this.#setOption(statement, values, spaces);
      case "filename":
      case "next-server": {
        const given = stringOf(argumentOf(statement));
        const isFile = tokens[0].word === "filename";
        const value = isFile ? context.bootFile(given, place) : context.nextServer(given, place);
        if (value !== undefined) values[isFile ? "file" : "server"] = value;
        return;
      }
      case "default-lease-time":
      case "max-lease-time":
        if (tokens[0].word === "max-lease-time" && scope.maxLease > scope.defaultLease) {
          context.drop(place, text, "every client gets the default lease time, whatever it asks for");
        }
        return context.setLeaseTime(values, Math.min(scope.defaultLease, scope.maxLease), place);
      case "always-broadcast":
        if (isOn(argumentOf(statement))) values.quirks = [...new Set([...values.quirks ?? [], "broadcast" as const])];
        return;
      case "use-host-decl-names":
      case "ping-check":
      case "vendor-option-space":
      case "site-option-space":
        return;
      default:
        if (!AS_BOOTLOOM.test(text.toLowerCase())) context.drop(place, text);
    }
  }

  #setOption({ tokens, place }: Statement, values: Values, spaces: Spaces): void {
    const { context } = this;
    const text = textOf(tokens);
    const option = this.definitions.find(tokens[1]?.word ?? "");
    if (!option?.fields.length) {
      return context.drop(place, text, option ? "its type is not supported" : "the option is not defined");
    }
    if (option.code === Option.ParameterList && !option.space) {
      values.quirks = [...new Set([...values.quirks ?? [], "all-options" as const])];
      return context.note(place, "in place of a longer request list, these clients are sent every option");
    }
    const value = tokens.slice(tokens[2]?.word === "=" ? 3 : 2);
    if (tokens[2]?.word === "=" && (value.length !== 1 || value[0].word && !value[0].word.includes(":"))) {
      return context.drop(place, text, "Bootloom does not evaluate dhcpd's expressions");
    }
    const bytes = encode(tokens[2]?.word === "=" ? { ...option, fields: ["bytes"] } : option, value, place, context);
    if (!bytes) return;
    if (option.space && option.space !== spaces.scope.siteSpace) {
      return spaces.add(values, option.space, option.code, bytes, place, context);
    }
    const [type, ...others] = option.fields;
    context.setBytes(values, option.code, bytes, place, others.length ? undefined : type);
  }
}

/** Packs the options of a space such as `ipxe.*` into the one option that carries them. */
class Spaces {
  #packed = new Map<string, Map<number, Buffer>>();

  constructor(readonly scope: Inherited, readonly definitions: Definitions, readonly packers: Map<number, Spaces>) {}

  add(values: Values, space: string, code: number, bytes: Buffer, place: Place, context: Context): void {
    const carrier = space === this.scope.vendorSpace ? Option.VendorSpecific : this.definitions.carriers.get(space);
    if (!carrier || code < 1 || code > 254) {
      return context.drop(
        place,
        `option ${code} of the space ${space}`,
        "no statement in this block or around it says which option carries it",
      );
    }
    if ((this.packers.get(carrier) ?? this) !== this) {
      context.note(
        place,
        `a client that several blocks apply to gets the sub-options of option ${carrier} from one block only`,
      );
    }
    this.packers.set(carrier, this);
    const packed = (this.#packed.get(space) ?? new Map()).set(code, bytes);
    this.#packed.set(space, packed);
    const all = encodeSubOptions([...packed].sort(([a], [b]) => a - b));
    context.setBytes(values, carrier, all.subarray(0, -1), place);
  }
}

function admissionOf([verb, gate]: readonly string[]): Admission | undefined {
  if (verb === "boot-unknown-clients") return { gate: "unknown-clients", admits: /^(on|true)$/.test(gate) };
  if (!/^(allow|deny|ignore)$/.test(verb) || gate !== "booting" && gate !== "unknown-clients") return undefined;
  return { gate, admits: verb === "allow" };
}
