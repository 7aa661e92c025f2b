import type { Compiled } from "../../../infra/compiled.ts";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { forEachPaced, paced, type Steps } from "../../../infra/pace.ts";
import type { Host } from "../../../infra/types/mod.ts";
import { listOf, own } from "../../../infra/values.ts";
import type { FileOptions } from "../../media/boot_files.ts";
import { changesBetween, diffFiles, isSame } from "./changes.ts";
import { type Entry, Groups } from "./groups.ts";
import { installsOf, type Records, UNDECLARED } from "./installs.ts";
import { Side } from "./side.ts";
import { clientsOf, networksInRules, type Situation, situationsOf, stranger } from "./situations.ts";
import type { Change, Plan } from "./types.ts";

export { installsOf, type Records } from "./installs.ts";
export type * from "./types.ts";

const MAX_CHANGES = 1000;

export interface PlanOptions extends FileOptions {
  /** Without it no installs are looked for. */
  readonly state?: Records;
  /** Show the change of this host alone. */
  readonly host?: string;
}

/** Whether two fleets say the same. */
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

/** Whether they say the same in all but their hosts. */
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
      // It is written another way and comes to the same.
      if (isRewritten) fleet.push(...changesBetween(old, now, ["hosts", name]));
      return;
    }
    hosts[!old ? "added" : !now ? "removed" : "changed"]++;
    return add(entries);
  });
  if (!isContextSame) await add(comparison.ofStrangers());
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
  /** Those on which a machine with no address of its own may fare differently. */
  readonly #networks: string[];
  readonly #changedNetworks: Set<string>;
  readonly #changedProfiles: Set<string>;
  readonly #hasRenderChanged: boolean;

  constructor(readonly before: Side, readonly after: Side) {
    const [old, now] = [before.index, after.index];
    // A pool is no part of any one machine's settings.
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
  }

  ofHost(name: string, old: Host | undefined, now: Host | undefined): Entry[] {
    const situations = ({ index }: Side, host: Host | undefined): Map<string, Situation> | undefined =>
      host && situationsOf(index, clientsOf(host)[0], this.#networks);
    const identity = old && now ? changesBetween(identityOf(old), identityOf(now)) : [];
    return this.#entries(name, now ?? old, identity, situations(this.before, old), situations(this.after, now));
  }

  ofStrangers(): Entry[] {
    const [old, now] = [this.before, this.after].map(({ index }) => situationsOf(index, stranger(), this.#networks));
    const isServed = ({ subject }: Situation): boolean => subject.layers.length > 2;
    return old.values().some(isServed) || now.values().some(isServed)
      ? this.#entries(UNDECLARED, undefined, [], old, now)
      : [];
  }

  #entries(
    name: string,
    host: Host | undefined,
    identity: readonly Change[],
    old: Map<string, Situation> | undefined,
    now: Map<string, Situation> | undefined,
  ): Entry[] {
    const { before, after } = this;
    const action = !old ? "add" : !now ? "remove" : "change";
    const entries: Entry[] = [];
    for (const when of now ? new Set([...now.keys(), ...old?.keys() ?? []]) : [""]) {
      const [from, to] = [old, now].map((situations) => situations?.get(when) ?? situations?.get(""));
      const settings = !to
        ? []
        : identity.concat(changesBetween(from && before.settingsOf(from), after.settingsOf(to)));
      const uses = from && to ? this.#uses(to) : [];
      if (action === "change" && settings.length + uses.length === 0) continue;
      if (entries.some((entry) => !entry.when && isSame(entry.settings, settings) && isSame(entry.uses, uses))) {
        continue;
      }
      const render = async (): ReturnType<Entry["render"]> =>
        to ? diffFiles(from ? await before.render(from) : {}, await after.render(to)) : [];
      entries.push({ name, host, action, when: when || undefined, settings, uses, render });
    }
    return entries;
  }

  #uses({ subject }: Situation): string[] {
    const uses = this.after.profilesOf(subject).filter((name) => this.#changedProfiles.has(name))
      .map((name) => `profile ${name}`);
    if (this.#changedNetworks.has(subject.network?.name!)) uses.push(`network ${subject.network!.name}`);
    if (this.#hasRenderChanged) uses.push("the render routes");
    return uses;
  }
}

function identityOf({ mac, uuid, ip, ip6, serial }: Host): object {
  return { mac: listOf(mac).join(" ") || undefined, uuid, ip, ip6, serial };
}
