import { isDeepStrictEqual } from "node:util";
import type { Rule, Settings } from "../types/mod.ts";
import { after, type Condition, given, NEVER, or, spread, toMatch, TooComplex } from "./condition.ts";
import { Names } from "./names.ts";
import { LIMITS } from "./source.ts";

export interface Entry {
  readonly when: Condition;
  readonly settings: Settings & Pick<Rule, "ignore">;
  readonly name?: string;
}

/** With `onlyDeclared`, no rule matches an unknown machine, since that would override `unknownHosts.ignore`. */
export function toRules(entries: readonly Entry[], onlyDeclared: boolean): Rule[] {
  if (entries.length > LIMITS.rules) throw new TooComplex();
  const names = new Names();
  const rules: Rule[] = [];
  for (const { when, settings, name } of joinAlternatives(shorten(joinNeighbours(entries)))) {
    const declared = given(when, "known", "yes");
    const unknown = onlyDeclared ? NEVER : given(when, "known", "no");
    const sides = declared.id === unknown.id
      ? [["all", declared]] as const
      : [["declared", declared], ["unknown", unknown]] as const;
    for (const [hosts, condition] of sides) {
      for (const each of spread(condition)) {
        rules.push({ ...name && { name: names.take(name, "rule") }, match: toMatch(each), hosts, ...settings });
      }
    }
  }
  if (rules.length > LIMITS.rules) throw new TooComplex();
  return rules;
}

function joinNeighbours(entries: readonly Entry[]): Entry[] {
  const joined: Entry[] = [];
  for (const entry of entries) {
    const last = joined.at(-1);
    if (
      last?.when.id !== entry.when.id || last.settings.ignore ||
      Object.keys(entry.settings).some((key) => key in last.settings)
    ) {
      joined.push(entry);
    } else {
      joined[joined.length - 1] = { ...last, settings: { ...last.settings, ...entry.settings } };
    }
  }
  return joined;
}

/** Merges adjacent entries that have the same settings and test different values of one key. */
function joinAlternatives(entries: readonly Entry[]): Entry[] {
  const joined: Entry[] = [];
  for (const entry of entries) {
    const last = joined.at(-1);
    const when = last && last.name === entry.name && isDeepStrictEqual(last.settings, entry.settings)
      ? or([last.when, entry.when])
      : undefined;
    if (when?.op === "test") joined[joined.length - 1] = { ...entry, when };
    else joined.push(entry);
  }
  return joined;
}

/** An `else` branch need not test that the earlier branches failed, when those set every key that it sets. */
function shorten(entries: readonly Entry[]): Entry[] {
  const keys = entries.map(({ settings: { options = {}, ...rest } }) =>
    new Set([...Object.keys(rest), ...Object.keys(options)])
  );
  return entries.map((entry, index) => {
    const earlier = entries.slice(0, index).filter((_, other) => keys[index].isSubsetOf(keys[other]));
    return { ...entry, when: after(entry.when, earlier.map(({ when }) => when)) };
  }).filter(({ when }) => when !== NEVER);
}
