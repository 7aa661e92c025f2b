/** What the old server tested about a client, as a formula that can be simplified and then written as a `match`. */
import type { Match } from "../types/host.ts";
import { LIMITS } from "./source.ts";

/** The keys of a `Match`, and `known`, which becomes a rule's `hosts`. */
export type TestKey =
  | "network"
  | "mac"
  | "archCode"
  | "client"
  | "vendorClass"
  | "userClass"
  | "ipxeFeatures"
  | "known";

type Value = string | number;

/** Equal conditions have equal ids. A test holds when any of its values does. */
export type Condition =
  & { readonly id: string }
  & (
    | { readonly op: "test"; readonly key: TestKey; readonly values: readonly Value[] }
    | { readonly op: "and" | "or"; readonly parts: readonly Condition[] }
    | { readonly op: "not"; readonly part: Condition }
  );

type Test = Extract<Condition, { op: "test" }>;

export class TooComplex extends Error {
  override message = `the conditions on clients are too tangled, or need more than ${LIMITS.rules} rules`;
}

const MAX_ID_LENGTH = 1_000_000;

export const ALWAYS: Condition = { op: "and", parts: [], id: "always" };
export const NEVER: Condition = { op: "or", parts: [], id: "never" };
export const KNOWN = test("known", ["yes"]);

export function test(key: TestKey, values: readonly Value[]): Condition {
  const unique = [...new Set(values)];
  return unique.length ? { op: "test", key, values: unique, id: key + JSON.stringify(unique) } : NEVER;
}

export function not(part: Condition): Condition {
  if (part === ALWAYS) return NEVER;
  if (part === NEVER) return ALWAYS;
  return part.op === "not" ? part.part : { op: "not", part, id: `not(${part.id})` };
}

export function and(conditions: readonly Condition[]): Condition {
  const flatten = (part: Condition): Condition[] =>
    part.op === "and"
      ? [...part.parts]
      : part.op === "not" && part.part.op === "or"
      ? part.part.parts.map(not)
      : [part];
  const parts = distinct(conditions.flatMap(flatten));
  if (parts.includes(NEVER)) return NEVER;
  const ids = new Set(parts.map((part) => part.id));
  const tests = parts.filter((part) => part.op === "test");
  const kept: Condition[] = [];
  for (const part of parts) {
    const inner = part.op === "not" ? part.part : part;
    if (part.op === "not" && conjuncts(inner).every((each) => ids.has(each.id))) return NEVER;
    if (part.op === "or" && part.parts.every((each) => ids.has(not(each).id))) return NEVER;
    if (inner.op !== "test") {
      kept.push(part);
      continue;
    }
    const others = tests.filter((other) => other !== inner && other.key === inner.key);
    const excluded = others.some((other) => disjoint(other, inner));
    if (part.op === "not" ? others.some((other) => within(other, inner)) : excluded) return NEVER;
    const implied = part.op === "not"
      ? excluded
      : others.some((other) => within(other, inner) && !within(inner, other));
    if (!implied) kept.push(part);
  }
  return join("and", kept);
}

export function or(conditions: readonly Condition[]): Condition {
  const parts = distinct(conditions.flatMap((part) => part.op === "or" ? part.parts : [part]));
  const ids = new Set(parts.map((part) => part.id));
  if (parts.some((part) => part === ALWAYS || part.op === "not" && ids.has(part.part.id))) return ALWAYS;
  // A list of iPXE features means all of them, so those tests cannot share one list.
  const groups = Map.groupBy(parts, (part) => part.op === "test" && part.key !== "ipxeFeatures" ? part.key : part.id);
  return join(
    "or",
    [...groups.values()].map((group) =>
      group[0].op === "test" ? test(group[0].key, (group as Test[]).flatMap((each) => each.values)) : group[0]
    ),
  );
}

/** The condition for a client whose `key` is known to be `value`. */
export function given(condition: Condition, key: "network" | "mac" | "known", value: string): Condition {
  switch (condition.op) {
    case "test":
      if (condition.key !== key) return condition;
      return condition.values.some((each) => covers(key, each, value)) ? ALWAYS : NEVER;
    case "not":
      return not(given(condition.part, key, value));
    default:
      if (!condition.parts.length) return condition;
      return (condition.op === "and" ? and : or)(condition.parts.map((part) => given(part, key, value)));
  }
}

/** Simplifies a condition that is tested only when all of `earlier` were false. `NEVER` if it then cannot be true. */
export function after(condition: Condition, earlier: readonly Condition[]): Condition {
  const settled = (parts: readonly Condition[]): boolean => {
    const ids = new Set(parts.map((part) => part.id));
    const holds = (part: Condition): boolean =>
      ids.has(part.id) || part.op === "and" && part.parts.every(holds) || part.op === "or" && part.parts.some(holds);
    return earlier.some(holds);
  };
  let parts = conjuncts(condition);
  if (settled(parts)) return NEVER;
  for (const part of parts.filter((each) => each.op === "not")) {
    const rest = parts.filter((each) => each !== part);
    if (alternatives(not(part)).every((each) => settled([...rest, ...conjuncts(each)]))) parts = rest;
  }
  return join("and", parts);
}

function alternatives(condition: Condition): readonly Condition[] {
  return condition.op === "or" ? condition.parts : [condition];
}

/** Splits a condition into alternatives, one for each rule. An inner "or" of up to four parts is expanded too. */
export function spread(condition: Condition): Condition[] {
  return alternatives(condition).flatMap((each) => {
    const choices = conjuncts(each).filter((part) => part.op === "or");
    if (choices.length !== 1 || alternatives(choices[0]).length > 4) return [each];
    const rest = conjuncts(each).filter((part) => part !== choices[0]);
    return alternatives(choices[0]).map((choice) => and([...rest, choice])).filter((one) => one !== NEVER);
  });
}

/** For a condition with no `known` left in it. */
export function toMatch(condition: Condition): Match {
  const match: Record<string, unknown> = {};
  const negated: Match[] = [];
  for (const part of conjuncts(condition)) {
    if (part.op === "not") negated.push(...alternatives(part.part).map(toMatch));
    // A match cannot express "or" across keys, or test one key twice. A double negation expresses both.
    else if (part.op !== "test") negated.push({ not: alternatives(part).map(toMatch) });
    else if (part.key === "ipxeFeatures") match[part.key] = [...match[part.key] as Value[] ?? [], ...part.values];
    else if (part.key in match) negated.push({ not: toMatch(part) });
    else match[part.key] = part.values.length === 1 ? part.values[0] : part.values;
  }
  if (negated.length) match.not = negated.length === 1 ? negated[0] : negated;
  return match;
}

/** Text as a pattern for `vendorClass`. A pattern cannot escape `*`, so `?` (any character) replaces it. */
export function literal(text: string): string {
  return text.replaceAll("*", "?");
}

function conjuncts(condition: Condition): readonly Condition[] {
  return condition.op === "and" ? condition.parts : [condition];
}

function distinct(parts: readonly Condition[]): Condition[] {
  return [...new Map(parts.map((part) => [part.id, part])).values()];
}

function join(op: "and" | "or", parts: readonly Condition[]): Condition {
  if (parts.length < 2) return parts[0] ?? (op === "and" ? ALWAYS : NEVER);
  if (parts.reduce((sum, part) => sum + part.id.length, 0) > MAX_ID_LENGTH) throw new TooComplex();
  return { op, parts, id: `${op}(${parts.map((part) => part.id)})` };
}

/** Whether everything that `narrow` matches is sure to match `wide`. */
function covers(key: TestKey, wide: Value, narrow: Value): boolean {
  if (wide === narrow) return true;
  if (key === "mac") return String(narrow).startsWith(String(wide));
  return key.endsWith("Class") && /^[^*?]*\*$/.test(String(wide)) &&
    String(narrow).startsWith(String(wide).slice(0, -1));
}

function within(narrow: Test, wide: Test): boolean {
  return narrow.values.every((value) => wide.values.some((other) => covers(wide.key, other, value)));
}

/** A client can have several features or user classes, but one of everything else. */
function disjoint(a: Test, b: Test): boolean {
  if (a.key === "ipxeFeatures" || a.key === "userClass") return false;
  const overlap = (x: Value, y: Value): boolean => {
    if (a.key !== "vendorClass" && a.key !== "mac") return x === y;
    const [first, second] = [x, y].map((value) => String(value).split(/[*?]/)[0]);
    return first.startsWith(second) || second.startsWith(first);
  };
  return !a.values.some((x) => b.values.some((y) => overlap(x, y)));
}
