// What one card may install or erase under a new revision, and whether it would have done so under the old one.
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import type { Steps } from "../../../infra/pace.ts";
import type { StateReader } from "../../../infra/store/mod.ts";
import type { ClientKind, Host } from "../../../infra/types/mod.ts";
import { listOf } from "../../../infra/values.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import type { Client } from "../../decide/client.ts";
import { Assumptions, type Condition, conditionOf, wireOf } from "../../decide/conditions.ts";
import { decide, PXE_MENU_KINDS } from "../../decide/decide.ts";
import { networksOf, undeclaredClient } from "../../decide/possible_boots.ts";
import { identify, type Subject } from "../../decide/subject.ts";
import { erasuresOf, type NamedErasure, wayOut } from "../erasures.ts";
import { likenessOf } from "./likeness.ts";
import { RuleCases } from "./rule_cases.ts";
import type { Install } from "./types.ts";

export type Risk = Omit<Install, "machine">;

/** A machine, or a class of them. */
export interface Card {
  readonly client: Client;
  /** What its MAC is known to start with. */
  readonly macPrefix: string;
}

/** An install step that is due, or with `erasure` a profile that erases at every boot. */
interface Run {
  readonly profile: string;
  readonly erasure?: NamedErasure;
  /** For an erasing step that is still to come: the step that is due. */
  readonly follows?: string;
}

/** Where a card may be. With no `condition`, it is on any network that both revisions have. */
interface Place {
  readonly network?: IndexedNetwork;
  readonly condition?: Condition;
  readonly when?: string;
  /** What to assume under the old revision, if the card could not have been here then. */
  readonly before?: Condition | "unserved";
}

/** The most combinations of rules that are tried for one card. */
const MAX_CASES = 20_000;
const LIKENESSES_KEPT = 2000;

const TOO_MANY: Risk = {
  profile: "any profile",
  isNew: true,
  repeats: true,
  why: "the rules can match in too many combinations to try them all",
};

/** `decide` tells three groups of clients apart, and the first of each stands for it. */
const KINDS = ([PXE_MENU_KINDS, ["uefi-http", "uboot", "raspberry-pi", "netboot", "bootp"], ["dhcp"]] as const)
  .map((kinds: readonly ClientKind[]) => ({ kind: kinds[0], condition: conditionOf({ client: kinds }) }));

export class Risks {
  readonly #old: RuleCases;
  readonly #new: RuleCases;
  /** The networks on which the old revision answered no machine. */
  readonly #added: readonly IndexedNetwork[];
  readonly #known = new LruMap<string, readonly Risk[]>(LIKENESSES_KEPT);
  readonly #hasRules: boolean;
  /** Whether the group of clients can matter for a host that sets no PXE menu. */
  readonly #canKindsDiffer: boolean;

  constructor(readonly before: FleetIndex, readonly after: FleetIndex, readonly state: StateReader) {
    [this.#old, this.#new] = [new RuleCases(before), new RuleCases(after)];
    const wires = new Set(before.networks.map(wireOf));
    this.#added = after.networks.filter((network) => !wires.has(wireOf(network)));
    this.#hasRules = Boolean(before.fleet.rules || after.fleet.rules);
    this.#canKindsDiffer = [before, after].some((
      { fleet: { profiles = {}, templates = {}, rules = [], unknownHosts } },
    ) =>
      [...Object.values(templates), ...rules, unknownHosts].some((settings) => settings?.pxeMenu) ||
      Object.values(profiles).some(({ type }) => type === "file")
    );
  }

  /** A request need not carry the UUID, which matters if only that identifies the card in one of the revisions. */
  variantsOf(client: Client): Card[] {
    const { mac, uuid } = client;
    const doesUuidMatter = mac && uuid && !(this.before.hostWith(mac) && this.after.hostWith(mac));
    return [client, ...doesUuidMatter ? [undeclaredClient(mac)] : []].map((client) => ({ client, macPrefix: mac }));
  }

  /** A risk is new unless every request that meets it is shown to have met it under the old revision too. */
  *of(card: Card): Steps<readonly Risk[]> {
    const { client, macPrefix } = card;
    const likeness = [this.before, this.after].map((index) => likenessOf(index, this.state, client));
    // A class of machines is like no other, since a rule may name any of its members.
    const key = JSON.stringify([macPrefix === client.mac || macPrefix, likeness]);
    let risks = this.#known.get(key);
    if (!risks) this.#known.set(key, risks = yield* this.#find(card));
    return risks;
  }

  *#find({ client, macPrefix }: Card): Steps<Risk[]> {
    const [was, host] = [this.before.hostOf(client)?.host, this.after.hostOf(client)?.host];
    // A request need not carry the UUID, so that is certain only when nothing else identifies the machine.
    const identity = this.#hasRules &&
      conditionOf(macPrefix ? { mac: macPrefix } : { uuid: client.uuid });
    const kinds = this.#canKindsDiffer || was?.pxeMenu || host?.pxeMenu ? KINDS : [undefined];
    const found = new Findings();
    for (const place of this.#placesOf(was, host)) {
      for (const group of kinds) {
        let tried = 0;
        const asker = group ? { ...client, kind: group.kind } : client;
        const assume = (where: Condition | undefined): Assumptions => {
          const assumptions = new Assumptions();
          for (const condition of [identity, group?.condition, where]) if (condition) assumptions.hold(condition);
          return assumptions;
        };
        const assumptions = assume(place.condition);
        for (const { matched, assumed } of this.#new.of(client, host, assumptions)) {
          if (assumed.length > 0 && ++tried > MAX_CASES) return [...found.list(), TOO_MANY];
          const runs = this.#runs(this.after, identify(this.after, asker, place.network, matched));
          let old = place.before === "unserved" ? [] : runs;
          const earlier = typeof place.before === "object" ? assume(place.before) : assumptions;
          for (const { matched } of old.length > 0 ? this.#old.of(client, was, earlier, this.#new) : []) {
            const ran = this.#runs(this.before, identify(this.before, asker, undefined, matched));
            old = old.filter((run) => ran.some((other) => isCoveredBy(run, other)));
            if (old.length === 0) break;
            if (++tried > MAX_CASES) return [...found.list(), TOO_MANY];
            yield;
          }
          for (const run of runs) {
            // The step that is due stands for the whole install, unless only a later step is new.
            if (run.follows && (old.includes(run) || !old.includes(runs[0]))) continue;
            found.add(this.#riskOf(run, !old.includes(run), place, assumed), assumed.length);
          }
          yield;
        }
      }
    }
    return found.list();
  }

  #placesOf(was: Host | undefined, host: Host | undefined): Place[] {
    const on = (networks: readonly IndexedNetwork[]): Condition | undefined =>
      this.#hasRules ? conditionOf({ network: networks.map(wireOf) }) : undefined;
    const [old, own] = [ownNetworks(this.before, was), ownNetworks(this.after, host)];
    if (own) {
      return own.map((network, at) => ({
        network,
        condition: on([network]),
        when: at > 0 ? `on network ${network.name}` : undefined,
        before: old && !old.map(wireOf).includes(wireOf(network)) ? on(old) : undefined,
      }));
    }
    if (host || was) return [{ before: old && on(old) }];
    const added = this.#added;
    if (added.length === 0) return [{}];
    if (added.length === this.after.networks.length) return [{ before: "unserved" }];
    const when = added.length === 1 ? `on network ${added[0].name}` : "on the new networks";
    return [{}, { condition: on(added), when, before: "unserved" }];
  }

  /** What the machine runs with nobody there: its install steps, and what it boots once those have finished. */
  #runs(index: FleetIndex, subject: Subject): Run[] {
    const { settings } = subject;
    const now = { state: this.state };
    const first = decide(index, subject, now);
    const step = first.outcome === "boot" && first.boot.step ? first.boot.name : undefined;
    const usual = step || first.outcome === "stopped"
      ? decide(index, { ...subject, settings: { ...settings, install: undefined } }, now)
      : first;
    const timed = usual.outcome === "pxe-menu" && settings.pxeMenu!.timeout !== undefined;
    const name = usual.outcome === "boot" ? usual.boot.name : timed ? settings.pxeMenu!.items[0] : undefined;
    const runs: Run[] = erasuresOf(index, subject, name).map((erasure) => ({ profile: erasure.profile, erasure }));
    if (!step) return runs;
    const steps = listOf(settings.install);
    const later = steps.slice(steps.indexOf(step) + 1).filter((name) => erasuresOf(index, subject, name).length > 0);
    return [{ profile: step }, ...later.map((profile) => ({ profile, follows: step })), ...runs];
  }

  #riskOf({ profile, erasure, follows }: Run, isNew: boolean, place: Place, assumed: readonly number[]): Risk {
    const names = assumed.map((place) => this.after.fleet.rules![place].name ?? place + 1);
    const rules = names.length > 1 ? `when rules ${names.join(" and ")} match` : `when rule ${names[0]} matches`;
    const when = [follows && `after ${follows}`, place.when, names.length > 0 && rules].filter(Boolean).join(" ") ||
      undefined;
    const reason = erasure && { why: erasure.why, hint: wayOut(erasure, this.after) };
    return { profile, isNew, repeats: erasure !== undefined, when, ...reason };
  }
}

/** Keeps the simplest of the cases in which a profile runs. A case that is new comes before any that is not. */
class Findings {
  readonly #byRun = new Map<string, { rank: number; byWhen: Map<string | undefined, Risk> }>();

  add(risk: Risk, rules: number): void {
    const key = `${risk.repeats} ${risk.profile}`;
    const rank = (risk.isNew ? 0 : 100) + (risk.when ? 1 + rules : 0);
    const known = this.#byRun.get(key);
    if (!known || rank < known.rank) this.#byRun.set(key, { rank, byWhen: new Map([[risk.when, risk]]) });
    else if (rank === known.rank) known.byWhen.set(risk.when, risk);
  }

  list(): Risk[] {
    return [...this.#byRun.values()].flatMap(({ byWhen }) => [...byWhen.values()]);
  }
}

/** The networks of a host that has an `ip`, which is assumed to stay on them. */
function ownNetworks(index: FleetIndex, host: Host | undefined): readonly IndexedNetwork[] | undefined {
  return index.networkOf(host?.ip) && networksOf(index, host) as readonly IndexedNetwork[];
}

/** A profile that keeps its name is a new risk if there is stronger evidence that it erases. */
function isCoveredBy(run: Run, old: Run): boolean {
  if (run.profile !== old.profile || !run.erasure !== !old.erasure || old.follows && !run.follows) return false;
  return !run.erasure || run.erasure.evidence <= old.erasure!.evidence;
}
