import type { Compiled } from "../../../infra/compiled.ts";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { forEachPaced, paced, type Steps } from "../../../infra/pace.ts";
import type { Host } from "../../../infra/types/mod.ts";
import { listOf, own } from "../../../infra/values.ts";
import type { Client } from "../../decide/client.ts";
import {
  bootsOfCard,
  cardsOf,
  networksInRules,
  reachableProfiles,
  undeclaredClient,
  whenByCard,
} from "../../decide/possible_boots.ts";
import type { Subject } from "../../decide/subject.ts";
import type { FileOptions } from "../../media/boot_files.ts";
import { changesBetween, diffFiles, isSame } from "./changes.ts";
import { type Entry, Groups } from "./groups.ts";
import { installsOf, type Records, UNDECLARED } from "./installs.ts";
import { Side } from "./side.ts";
import type { Change, Plan } from "./types.ts";

export { installsOf, type Records } from "./installs.ts";
export type * from "./types.ts";

const MAX_CHANGES = 1000;

export interface PlanOptions extends FileOptions {
  /** The node's records. Without them the plan lists no installs. */
  readonly state?: Records;
  /** Show the change of this host alone. */
  readonly host?: string;
}

/** Whether two fleets are equal. */
export function isSameFleet(before: FleetIndex, after: FleetIndex): Promise<boolean> {
  return paced(function* (): Steps<boolean> {
    if (before.hostCount !== after.hostCount || !isSameContext(before.compiled, after.compiled)) return false;
    for (const { name, host } of after.hosts()) {
      if (!isSame(own(before.fleet.hosts, name), host)) return false;
      yield;
    }
    return true;
  }());
}

/** Whether two fleets are equal apart from their hosts. */
export function isSameContext(before: Compiled, after: Compiled): boolean {
  return isSame(before.texts, after.texts) && fleetChanges(before, after).length === 0;
}

/** What putting `after` in force would change. It reads no secret, and makes no change itself. */
export async function makePlan(before: FleetIndex, after: FleetIndex, options: PlanOptions = {}): Promise<Plan> {
  const fleet = before.revision === 0
    ? changesBetween({}, { ...after.fleet, hosts: undefined })
    : fleetChanges(before.compiled, after.compiled);
  const templates = diffFiles(before.compiled.texts, after.compiled.texts);
  const comparison = new Comparison(new Side(before, options), new Side(after, options));
  const isContextSame = fleet.length === 0 && templates.length === 0;
  const hosts = { added: 0, changed: 0, removed: 0 };
  const groups = new Groups();
  let hasRewritten = false;
  const add = (entries: Entry[]): void | Promise<void> => {
    if (options.host !== undefined && entries[0]?.name !== options.host) return;
    return entries.length === 1 ? groups.add(entries[0]) : forEachPaced(entries, (entry) => groups.add(entry));
  };
  const names = [...after.hostNames];
  await forEachPaced(before.hostNames, (name) => {
    if (!own(after.fleet.hosts, name)) names.push(name);
  });
  await forEachPaced(names, (name) => {
    const [old, now] = [own(before.fleet.hosts, name), own(after.fleet.hosts, name)];
    const isRewritten = !isSame(old, now);
    hasRewritten ||= isRewritten;
    if (isContextSame && !isRewritten) return;
    const entries = comparison.ofHost(name, old, now);
    if (entries.length === 0) {
      // The host is written differently, but its settings after inheritance are the same.
      if (isRewritten) fleet.push(...changesBetween(old, now, ["hosts", name]));
      return;
    }
    hosts[!old ? "added" : !now ? "removed" : "changed"]++;
    return add(entries);
  });
  if (!isContextSame) await add(comparison.ofUndeclared());
  return {
    from: before.revision,
    changed: before.revision === 0 || !isContextSame || hasRewritten,
    fleet: fleet.slice(0, MAX_CHANGES),
    templates,
    hosts,
    groups: groups.list,
    omitted: { changes: Math.max(0, fleet.length - MAX_CHANGES), hosts: groups.omitted },
    installs: options.state ? await installsOf(before, after, options.state) : [],
    faults: [],
  };
}

function fleetChanges(before: Compiled, after: Compiled): Change[] {
  const shown = ({ fleet, base }: Compiled): object => ({
    ...fleet,
    hosts: undefined,
    "fleet folder": base,
    "order of the networks on link": linkOrders(fleet),
  });
  return changesBetween(shown(before), shown(after));
}

/** The one place where the order of keys matters: on a shared wire, the first network's pool fills first. */
function linkOrders({ networks = {} }: Compiled["fleet"]): Record<string, string[] | undefined> {
  const linked = Object.keys(networks).filter((name) => networks[name].link !== undefined);
  return Object.groupBy(linked, (name) => networks[name].link!);
}

/** Compares what machines are set to, and what they use, without rendering. */
class Comparison {
  /** The networks to compare for a machine with no `ip`: those that have changed, and those that rules name. */
  readonly #networks: string[];
  readonly #changedNetworks: Set<string>;
  readonly #changedProfiles: Set<string>;
  readonly #hasRenderChanged: boolean;
  /** Only rules and access lists can treat one card of a host differently from another. */
  readonly #canCardsDiffer: boolean;

  constructor(readonly before: Side, readonly after: Side) {
    const [old, now] = [before.index, after.index];
    // A change of the pool changes no machine's settings.
    const network = ({ fleet }: FleetIndex, name: string): object => ({ ...fleet.networks![name], pool: undefined });
    const kept = now.networks.map(({ name }) => name).filter((name) => own(old.fleet.networks, name));
    this.#changedNetworks = new Set(kept.filter((name) => !isSame(network(old, name), network(now, name))));
    this.#networks = [...new Set([...this.#changedNetworks, ...networksInRules(old), ...networksInRules(now)])];
    this.#changedProfiles = new Set(
      now.profileNames.filter((name) =>
        old.profile(name) && !isSame(before.profileInputs(name), after.profileInputs(name))
      ),
    );
    this.#hasRenderChanged = !isSame(before.renderInputs(), after.renderInputs());
    this.#canCardsDiffer = [old, now].some(({ fleet }) => fleet.rules || fleet.access);
  }

  ofHost(name: string, old: Host | undefined, now: Host | undefined): Entry[] {
    if (!now) return [{ name, host: old, action: "remove", settings: [], uses: [], render: () => Promise.resolve([]) }];
    const identity = old ? changesBetween(identityOf(old), identityOf(now)) : [];
    const oldCards = old ? cardsOf(old) : [];
    const cards = this.#canCardsDiffer ? cardsOf(now) : cardsOf(now).slice(0, 1);
    const entries: Entry[] = [];
    cards.forEach((card, place) => {
      const oldCard = oldCards.find(({ mac }) => mac === card.mac) ?? oldCards.at(0);
      const boots = [oldCard && this.#boots(this.before, oldCard), this.#boots(this.after, card)] as const;
      for (const entry of this.#entries(name, now, identity, ...boots)) {
        // A change that an earlier card has too is listed once.
        if (isListed(entries, entry)) continue;
        entries.push(place === 0 ? entry : { ...entry, when: whenByCard(place, entry.when ?? "") });
      }
    });
    return entries;
  }

  ofUndeclared(): Entry[] {
    const [old, now] = [this.before, this.after].map((side) => this.#boots(side, undeclaredClient()));
    const isServed = ({ layers }: Subject): boolean => layers.length > 2;
    return old.values().some(isServed) || now.values().some(isServed)
      ? this.#entries(UNDECLARED, undefined, [], old, now)
      : [];
  }

  /** A card's possible boots, by the words that say when each happens. */
  #boots({ index }: Side, card: Client): Map<string, Subject> {
    const boots = new Map<string, Subject>();
    for (const { when, subject } of bootsOfCard(index, card, { networks: this.#networks, rulesOnce: true })) {
      boots.set(when, subject);
    }
    return boots;
  }

  #entries(
    name: string,
    host: Host | undefined,
    identity: readonly Change[],
    old: Map<string, Subject> | undefined,
    now: Map<string, Subject>,
  ): Entry[] {
    const { before, after } = this;
    const action = old ? "change" : "add";
    const entries: Entry[] = [];
    for (const when of new Set([...now.keys(), ...old?.keys() ?? []])) {
      const to = now.get(when) ?? nearestTo(old!.get(when)!, now);
      const from = old && (old.get(when) ?? nearestTo(to, old));
      const settings = identity.concat(changesBetween(from && before.settingsOf(from), after.settingsOf(to)));
      const uses = from ? this.#uses(to) : [];
      if (action === "change" && settings.length + uses.length === 0) continue;
      const render = async (): ReturnType<Entry["render"]> =>
        diffFiles(from ? await before.render(from) : {}, await after.render(to));
      const entry: Entry = { name, host, action, when: when || undefined, settings, uses, render };
      if (!isListed(entries, entry)) entries.push(entry);
    }
    return entries;
  }

  /** The changed parts of the fleet that a boot uses. */
  #uses(subject: Subject): string[] {
    const profiles = this.#changedProfiles.size > 0 ? reachableProfiles(this.after.index, subject.settings) : [];
    const uses = profiles.filter((name) => this.#changedProfiles.has(name)).map((name) => `profile ${name}`);
    if (this.#changedNetworks.has(subject.network?.name!)) uses.push(`network ${subject.network!.name}`);
    if (this.#hasRenderChanged) uses.push("the render routes");
    return uses;
  }
}

/** For a boot that only one of the fleets has: the other fleet's first boot on that network, or else its usual one. */
function nearestTo({ network }: Subject, boots: Map<string, Subject>): Subject {
  return boots.values().find((other) => other.network?.name === network?.name) ?? boots.get("")!;
}

/** Whether one of `entries` has the same change, either for the same boots or for the usual one. */
function isListed(entries: readonly Entry[], { when, settings, uses }: Entry): boolean {
  return entries.some((other) =>
    (!other.when || other.when === when) && isSame(other.settings, settings) && isSame(other.uses, uses)
  );
}

function identityOf({ mac, uuid, ip, ip6, serial }: Host): object {
  return { mac: listOf(mac).join(" ") || undefined, uuid, ip, ip6, serial };
}
