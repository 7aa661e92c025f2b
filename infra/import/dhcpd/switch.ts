import { type Condition, not, or } from "../condition.ts";
import { LIMITS, SourceError } from "../source.ts";
import type { Statement, Token } from "./syntax.ts";

export interface Branch {
  readonly when: Condition;
  readonly statements: Statement[];
}

/**
 * Splits a `switch` at its labels into branches, each with the condition under which it runs. A `break` starts a new
 * list: the branches of one list fall through into each other, and no client reaches two lists.
 */
export function branchesOf({ tokens, block = [], place }: Statement, read: (test: Token[]) => Condition): Branch[][] {
  const subject = tokens.slice(2, -1);
  if (tokens[1]?.word !== "(" || tokens.at(-1)!.word !== ")") {
    throw new SourceError(place, 'expected "switch (VALUE) {"');
  }
  const cases = block.filter(({ tokens }) => tokens[0].word === "case");
  if (cases.length > LIMITS.rules) throw new SourceError(place, `a switch has more than ${LIMITS.rules} cases`);
  const equals = { text: "=", word: "=", line: place.line };
  const tests = new Map(cases.map((label) => [label, read([...subject, equals, ...label.tokens.slice(1)])]));
  const otherwise = not(or([...tests.values()]));
  const lists: Branch[][] = [[]];
  for (const statement of block) {
    const list = lists.at(-1)!;
    const last = list.at(-1);
    const { word } = statement.tokens[0];
    const label = word === "default" && statement.tokens.length === 1 ? otherwise : tests.get(statement);
    if (label) list.push({ when: last ? or([last.when, label]) : label, statements: [] });
    else if (word === "break") lists.push([]);
    else if (last) last.statements.push(statement);
    else throw new SourceError(statement.place, 'expected "case VALUE:" or "default:"');
  }
  return lists;
}
