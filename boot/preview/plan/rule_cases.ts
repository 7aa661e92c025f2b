import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { Host, Rule, Settings } from "../../../infra/types/mod.ts";
import type { Client } from "../../decide/client.ts";
import { type Assumptions, type Condition, conditionOf, wireOf } from "../../decide/conditions.ts";
import { canMatch } from "../../decide/possible_boots.ts";
import { isFor } from "../../decide/subject.ts";

/** The settings on which it depends whether a machine runs an installer. */
const KEYS = ["ignore", "install", "installAttempts", "pxeMenu", "profile", "args"] as const;
/** A set of those keys is a number with one bit for each. This further bit stands for `unknownHosts.ignore`. */
const ANY_RULE = 1 << KEYS.length;
const IGNORE = 1 << KEYS.indexOf("ignore");
const ALL = 2 * ANY_RULE - 1;

interface Candidate {
  readonly place: number;
  readonly rule: Rule;
  readonly condition: Condition;
  /** The keys that it settles, unless an earlier rule has. */
  readonly sets: number;
}

/** The rules that match in one case. */
export interface RuleCase {
  readonly matched: readonly number[];
  /** Those of them that depend on the request. */
  readonly assumed: readonly number[];
}

/**
 * Divides all of a card's requests into cases, by the rule that wins each of {@link KEYS}. Every request is in one of
 * the cases, but a case may be one that no request can meet.
 */
export class RuleCases {
  readonly #candidates: readonly Candidate[];
  readonly #conditions: ReadonlySet<string>;

  constructor(readonly index: FleetIndex) {
    const { rules = [], unknownHosts } = index.fleet;
    const wires = new Map(index.networks.map((network) => [network.name, wireOf(network)]));
    this.#candidates = rules.map((rule, place) => ({
      place,
      rule,
      condition: conditionOf(rule.match, (name) => wires.get(name)!),
      sets: this.#keysSetBy(rule) | (unknownHosts?.ignore ? ANY_RULE : 0),
    })).filter(({ sets }) => sets !== 0);
    this.#conditions = new Set(this.#candidates.map(({ condition }) => condition.id));
  }

  /**
   * The cases that fit what is assumed. While one is being looked at, `assumptions` also holds what makes that case, so
   * the cases of another revision can be listed within it. Pass this object as that listing's `within`.
   */
  of(card: Client, host: Host | undefined, assumptions: Assumptions, within?: RuleCases): Iterable<RuleCase> {
    const candidates = this.#candidates;
    const open = host ? ALL & ~ANY_RULE & ~this.#keysSetBy(host) : ALL;
    const { index } = this;
    const isEdited = ({ id }: Condition): boolean => within !== undefined && !within.#conditions.has(id);
    function* cases(from: number, open: number, so: RuleCase): Generator<RuleCase> {
      const start = assumptions.mark;
      try {
        for (let at = from; at < candidates.length && open !== 0; at++) {
          const { place, rule, condition, sets } = candidates[at];
          if ((sets & open) === 0 || !isFor(rule, host)) continue;
          if (host && canMatch(index, rule.match, card, host, undefined) === "no") continue;
          const answer = assumptions.answer(condition);
          if (answer === "no" || answer === "maybe" && isEdited(condition) && assumptions.isRuledOut(condition)) {
            continue;
          }
          const matched = [...so.matched, place];
          const rest = rule.ignore && open & IGNORE ? 0 : open & ~sets;
          if (answer === "yes") return yield* cases(at + 1, rest, { ...so, matched });
          const mark = assumptions.mark;
          assumptions.hold(condition);
          yield* cases(at + 1, rest, { matched, assumed: [...so.assumed, place] });
          assumptions.restore(mark);
          assumptions.fail(condition);
        }
        yield so;
      } finally {
        assumptions.restore(start);
      }
    }
    return cases(0, open, { matched: [], assumed: [] });
  }

  #keysSetBy(own: Settings): number {
    const layers: Pick<Rule, typeof KEYS[number]>[] = [
      own,
      ...this.index.inherited(own).map(({ settings }) => settings),
    ];
    return KEYS.reduce((set, key, bit) => layers.some((layer) => layer[key] !== undefined) ? set | 1 << bit : set, 0);
  }
}
