import { ALWAYS, and, type Condition, KNOWN, NEVER, not, or, test } from "../condition.ts";
import type { Context } from "../context.ts";
import { quoted, SourceError } from "../source.ts";
import { readCondition } from "./expression.ts";
import type { Definitions } from "./options.ts";
import { inherit, type Inherited, type Parameters, type ScopeLayer } from "./parameters.ts";
import { argumentOf, type Statement, stringOf, textOf, type Token } from "./syntax.ts";

interface Class {
  /** From `match if`. */
  readonly when?: Condition;
  /** From a plain `match`: what the names of its subclasses are compared with. */
  readonly subject?: readonly Token[];
  readonly members: Condition[];
  readonly layers: readonly ScopeLayer[];
  readonly subclassLayers: ScopeLayer[];
}

const PERMITS = new Map([
  ["known-clients", KNOWN],
  ["known clients", KNOWN],
  ["unknown-clients", not(KNOWN)],
  ["unknown clients", not(KNOWN)],
  ["all clients", ALWAYS],
]);

export class Classes {
  #byName = new Map<string, Class>();

  constructor(readonly definitions: Definitions, readonly parameters: Parameters, readonly context: Context) {}

  /** Reads a `class` or a `subclass`. `around` holds the layers of the groups that enclose it. */
  add(statement: Statement, outer: Inherited, around: readonly ScopeLayer[]): void {
    const { tokens, block = [], place } = statement;
    const read = (condition: readonly Token[], at = place): Condition =>
      readCondition(condition, at, this.definitions, this.context);
    const own = this.parameters.read(block.filter(({ tokens }) => tokens[0].word !== "match"), inherit(block, outer));
    if (tokens[0].word === "subclass") {
      if (tokens.length !== 3) throw new SourceError(place, "expected the name of a class and a value after subclass");
      const parent = this.#find(tokens[1], statement);
      if (!parent.subject) {
        return this.context.drop(place, textOf(tokens), "its class has no match statement to compare it with");
      }
      const when = read([...parent.subject, { text: "=", word: "=", line: place.line }, tokens[2]]);
      parent.members.push(when);
      for (const layer of own) {
        parent.subclassLayers.push({ ...layer, when: and([parent.when ?? ALWAYS, when, layer.when]) });
      }
      return;
    }
    const name = stringOf(argumentOf(statement));
    if (this.#byName.has(name)) {
      return this.context.drop(place, textOf(tokens), "a class of this name is declared above");
    }
    const matches = block.filter(({ tokens }) => tokens[0].word === "match");
    const conditional = matches.find(({ tokens }) => tokens[1]?.word === "if");
    let subject = matches.find((each) => each !== conditional)?.tokens.slice(1);
    if (subject?.[0]?.word === "pick-first-value" && subject.at(-2)?.word === "hardware") {
      subject = subject.slice(-2, -1);
    }
    const when = conditional && read(conditional.tokens.slice(2), conditional.place);
    if (!matches.length) this.context.drop(place, textOf(tokens), "it has no match statement");
    this.#byName.set(name, { when, subject, members: [], layers: [...own, ...around], subclassLayers: [] });
  }

  /** Where a client is in two classes, dhcpd lets the one declared first win. */
  layers(): ScopeLayer[] {
    return [...this.#byName].flatMap(([name, each]) => {
      const member = membership(each);
      const layers = each.layers.map((layer) => ({ ...layer, when: and([member, layer.when]) }));
      return [...each.subclassLayers, ...layers].map((layer) => ({ ...layer, name }));
    });
  }

  /** The clients that may use a pool with these `allow` and `deny` statements. */
  permit(statements: readonly Statement[]): Condition {
    const lists: Record<string, Condition[]> = { allow: [], deny: [] };
    for (const statement of statements) {
      const { tokens, place } = statement;
      const what = tokens.slice(1).map(({ word }) => word).join(" ");
      const who = what.startsWith("members of ") ? membership(this.#find(tokens[3], statement)) : PERMITS.get(what);
      if (who) lists[tokens[0].word].push(who);
      else if (what !== "dynamic bootp clients") this.context.drop(place, textOf(tokens));
      else if (tokens[0].word === "allow") lists.allow.push(test("client", ["bootp"]));
    }
    return and([lists.allow.length ? or(lists.allow) : ALWAYS, not(or(lists.deny))]);
  }

  #find(name: Token, { place }: Statement): Class {
    const found = this.#byName.get(stringOf(name));
    if (!found) throw new SourceError(place, `there is no class named ${quoted(name.text)}`);
    return found;
  }
}

function membership({ when, subject, members }: Class): Condition {
  return subject ? and([when ?? ALWAYS, or(members)]) : when ?? NEVER;
}
