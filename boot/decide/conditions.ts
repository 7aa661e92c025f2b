// Reasons about rules' matches without a request: whether one must hold, or cannot, given that others do or do not.
// An answer of "yes" or "no" is always right. Where it cannot tell, it answers "maybe".
import type { IndexedNetwork } from "../../infra/network.ts";
import type { Match } from "../../infra/types/mod.ts";
import { listOf } from "../../infra/values.ts";
import { prefixesOf } from "./client.ts";

export type Answer = "yes" | "no" | "maybe";

/** A match in a form that means the same in every revision. */
export interface Condition {
  /** Equal for conditions that are written alike. */
  readonly id: string;
  /** For each key, the values of which the request must have one. */
  readonly values: ReadonlyMap<string, ReadonlySet<string>>;
  readonly not: readonly Condition[];
}

/** The keys for which two different values can both match one request. */
const OVERLAPPING: readonly string[] = ["vendorClass", "userClass"];
/** {@link Assumptions.isRuledOut} tries this many, which bounds its time among a thousand rules. */
const FAILURES_TRIED = 30;

/** A network is known by its subnets, since an edit may give its name to another. */
export function wireOf({ settings: { subnet, subnet6 } }: IndexedNetwork): string {
  return `${subnet} ${subnet6}`;
}

/** `wire` gives {@link wireOf} for a network's name. */
export function conditionOf(
  { not, ipxeFeatures = [], ...keys }: Match,
  wire: (name: string) => string = String,
): Condition {
  const entries = Object.entries(keys).filter(([, value]) => value !== undefined).map(([key, value]) =>
    [key, listOf<unknown>(value).map(String).map(key === "network" ? wire : String).sort()] as const
  );
  // All of the features are required, so each is a key of its own.
  for (const feature of ipxeFeatures) entries.push([`feature ${feature}`, ["announced"]]);
  entries.sort(([a], [b]) => a < b ? -1 : 1);
  const inner = listOf(not).map((match) => conditionOf(match, wire));
  return {
    id: `${JSON.stringify(entries)}(${inner.map(({ id }) => id)})`,
    values: new Map(entries.map(([key, values]) => [key, new Set(values)])),
    not: inner,
  };
}

/** What is assumed of a request. Assumptions are added and taken back in the order of a stack. */
export class Assumptions {
  readonly #held: Condition[] = [];
  readonly #failed = new Map<string, Condition>();
  readonly #undo: (() => void)[] = [];

  /** Pass it to {@link restore} to take back all later assumptions. */
  get mark(): number {
    return this.#undo.length;
  }

  restore(mark: number): void {
    while (this.#undo.length > mark) this.#undo.pop()!();
  }

  hold(condition: Condition): void {
    this.#held.push(condition);
    this.#undo.push(() => this.#held.pop());
    for (const inner of condition.not) this.fail(inner);
  }

  fail(condition: Condition): void {
    if (this.#failed.has(condition.id)) return;
    this.#failed.set(condition.id, condition);
    this.#undo.push(() => this.#failed.delete(condition.id));
  }

  answer(condition: Condition): Answer {
    if (this.#failed.has(condition.id)) return "no";
    if (this.#held.some(({ id }) => id === condition.id)) return "yes";
    let isCertain = true;
    for (const [key, wanted] of condition.values) {
      if (this.#held.some(({ values }) => areApart(key, values.get(key), wanted))) return "no";
      isCertain &&= this.#held.some(({ values }) => isWithin(key, values.get(key), wanted));
    }
    const inner = condition.not.map((other) => this.answer(other));
    return inner.includes("yes") ? "no" : isCertain && !inner.includes("maybe") ? "yes" : "maybe";
  }

  /** Whether the condition is a special case of one that fails. It is slower than `answer`. */
  isRuledOut(condition: Condition): boolean {
    const mark = this.mark;
    const failed = [...this.#failed.values()].slice(-FAILURES_TRIED);
    this.hold(condition);
    const found = failed.some(({ values, not }) => this.answer({ id: "", values, not }) === "yes");
    this.restore(mark);
    return found;
  }
}

function isWithin(key: string, some: ReadonlySet<string> | undefined, all: ReadonlySet<string>): boolean {
  return some !== undefined && some.values().every((value) => covers(key, all, value));
}

function areApart(key: string, a: ReadonlySet<string> | undefined, b: ReadonlySet<string>): boolean {
  if (!a || OVERLAPPING.includes(key) || a.values().some((value) => covers(key, b, value))) return false;
  return key !== "mac" || !b.values().some((value) => covers(key, a, value));
}

function covers(key: string, all: ReadonlySet<string>, value: string): boolean {
  return all.has(value) || key === "mac" && prefixesOf(value).some((prefix) => all.has(prefix));
}
