// Hosts, leases and pools, as operators see them.
import type { FleetIndex, NamedHost } from "../../infra/fleet_index.ts";
import { inPool } from "../../infra/network.ts";
import { forEachPaced, paced, type Steps } from "../../infra/pace.ts";
import { sortSteps } from "../../infra/sort_steps.ts";
import { isLive, type State } from "../../infra/store/mod.ts";
import type { Host } from "../../infra/types/mod.ts";
import { listOf } from "../../infra/values.ts";
import { parseIpv4 } from "../../mod/net/ipv4.ts";
import { parseMac } from "../../mod/net/mac.ts";
import { suggest } from "../../mod/text/suggest.ts";
import { describeClient } from "../decide/client.ts";
import { findHost } from "../decide/find_host.ts";
import { DEFAULT_ATTEMPTS, installRecord, nextInstall } from "../decide/install.ts";
import { bootsOfHost, installStepsOf, usualBoot } from "../decide/possible_boots.ts";
import { identify, type Subject } from "../decide/subject.ts";
import type { Leases } from "../state/leases.ts";
import type { FleetInForce } from "../state/live_fleet.ts";
import { lastToBoot, type Machine, type Machines } from "../state/machines.ts";
import type { Stage } from "../state/stage.ts";
import { ControlError, type HostQuery, type HostRow, type LeaseRow, type Pool } from "./control.ts";

export { findHost };

const NAMES_COMPARED = 1000;

export interface PoolNeeds {
  readonly fleets: FleetInForce;
  readonly state: Pick<State, "all">;
}

export interface StageNeeds {
  readonly fleets: FleetInForce;
  readonly state: Pick<State, "get">;
  readonly machines: Pick<Machines, "all">;
}

export interface RowNeeds {
  readonly fleets: FleetInForce;
  readonly state: Pick<State, "get">;
  readonly machines: Pick<Machines, "get" | "cardsOf">;
  readonly leases: Pick<Leases, "addressesOf" | "holder">;
}

type ListNeeds = RowNeeds & StageNeeds & PoolNeeds;

export function noSuchHost(index: FleetIndex, text: string): ControlError {
  // Comparing spellings is slow, so in a large fleet compare only some names, and first those that start alike.
  const start = text.slice(0, text.length >> 1);
  const alike = index.hostCount > NAMES_COMPARED ? index.hostNames.filter((name) => name.startsWith(start)) : [];
  const advice = suggest(text, (alike.length > 0 ? alike : index.hostNames).slice(0, NAMES_COMPARED));
  return new ControlError(404, `the fleet has no host ${JSON.stringify(text)}; ${advice}`);
}

export async function listHosts(needs: ListNeeds, query: HostQuery): Promise<{ total: number; hosts: HostRow[] }> {
  const index = needs.fleets.current;
  const { stage, offset = 0, limit = Infinity } = query;
  const search = query.search?.trim().toLowerCase();
  const mac = search && parseMac(search);
  const isUndeclared = (id: string): boolean => !index.hostOf({ mac: id, uuid: needs.machines.get(id)?.client?.uuid });
  // Making a row is costly, so only the rows of the page are made, unless a search has to read them all.
  const found: { lastSeen: number; row: () => HostRow }[] = [];
  const consider = (machine: Machine | undefined, row: () => HostRow): void => {
    if (stage && stageOf(needs, machine) !== stage) return;
    const text = search && searchText(row());
    if (!text || text.includes(search) || mac && text.includes(mac)) {
      found.push({ lastSeen: machine?.lastSeen ?? 0, row });
    }
  };
  const only = query.machine === undefined ? undefined : findHost(index, query.machine);
  await forEachPaced(query.machine === undefined ? index.hosts() : listOf(only), (host) => {
    consider(lastHeard(seenCards(needs, index, host)), () => hostRow(needs, index, host));
  });
  await forEachPaced(knownIds(needs, query.machine && (parseMac(query.machine) ?? query.machine)), (id) => {
    if (id !== undefined && isUndeclared(id)) consider(needs.machines.get(id), () => undeclaredRow(needs, id));
  });
  const sorted = query.recent ? await paced(sortSteps(found, (a, b) => b.lastSeen - a.lastSeen)) : found;
  const hosts: HostRow[] = [];
  await forEachPaced(sorted.slice(offset, offset + limit), ({ row }) => void hosts.push(row()));
  return { total: found.length, hosts };
}

/** Each machine that has a record or has been seen, or just `only` if it is one. A repeat is given as undefined. */
function* knownIds({ state, machines }: ListNeeds, only: string | undefined): Generator<string | undefined> {
  const [approvals, facts] = [state.all("approval"), state.all("facts")];
  if (only !== undefined) return yield approvals.has(only) || facts.has(only) || machines.get(only) ? only : undefined;
  yield* approvals.keys();
  for (const id of facts.keys()) yield approvals.has(id) ? undefined : id;
  // A machine that is heard meanwhile moves to the end of its list, and would come up again.
  const listed = new Set<string>();
  for (const { id } of machines.all()) {
    yield approvals.has(id) || facts.has(id) || listed.has(id) ? undefined : id;
    listed.add(id);
  }
}

export function hostRow(needs: RowNeeds, index: FleetIndex, named: NamedHost): HostRow {
  const { name, host } = named;
  const cards = seenCards(needs, index, named);
  const seen = lastHeard(cards);
  const observed = observations(needs, [...listOf(host.mac), ...listOf(seen?.id), ...listOf(host.uuid)], seen, name);
  const subject = lastBoot(index, host, cards);
  return {
    name,
    declared: true,
    macs: listOf(host.mac),
    uuid: host.uuid,
    profile: subject.settings.profile,
    install: installOf(needs.state, index, named, subject),
    ...observed,
    address: observed.address ?? host.ip ?? host.ip6,
  };
}

export function undeclaredRow(needs: RowNeeds, id: string): HostRow {
  const index = needs.fleets.current;
  const machine = needs.machines.get(id);
  const client = machine?.client ?? { mac: id, kind: "dhcp" };
  const observed = observations(needs, [id], machine);
  const { name, settings } = identify(index, client, index.networkOf(observed.address));
  const approval = needs.state.get("approval", id);
  return {
    name,
    declared: false,
    macs: [id],
    uuid: client.uuid,
    profile: approval?.profile ?? (machine?.stage === "held" ? undefined : machine?.profile ?? settings.profile),
    approved: approval && true,
    ...observed,
  };
}

export async function listLeases({ state }: Pick<PoolNeeds, "state">, all: boolean): Promise<LeaseRow[]> {
  const now = Date.now();
  const rows: [order: number, row: LeaseRow][] = [];
  await forEachPaced(state.all("lease"), ([address, lease]) => {
    const { client: mac, expires, host, hostname, conflict } = lease;
    const condition = !isLive(lease, now) ? "ended" : conflict ? "conflict" : "live";
    if (!all && condition === "ended") return;
    rows.push([parseIpv4(address) ?? 2 ** 32, { address, mac, state: condition, expires, host, hostname }]);
  });
  const sorted = await paced(sortSteps(rows, ([a, x], [b, y]) => a - b || (x.address < y.address ? -1 : 1)));
  return sorted.map(([, row]) => row);
}

export function* poolsOf({ fleets: { current }, state }: PoolNeeds): Steps<Pool[]> {
  const used = current.networks.map(() => 0);
  const now = Date.now();
  for (const [text, lease] of state.all("lease")) {
    const address = isLive(lease, now) ? parseIpv4(text) : undefined;
    const network = current.networkOf(address);
    if (network && inPool(network, address!)) used[network.place]++;
    yield;
  }
  return current.networks.filter(({ pools }) => pools.length > 0).map(({ name, pools, place }) => ({
    network: name,
    size: pools.reduce((sum, { first, last }) => sum + last - first + 1, 0),
    used: used[place],
  }));
}

export function* stagesOf(needs: StageNeeds): Steps<Partial<Record<Stage, number>>> {
  const counts: Partial<Record<Stage, number>> = {};
  for (const machine of needs.machines.all()) {
    const stage = stageOf(needs, machine);
    if (stage) counts[stage] = (counts[stage] ?? 0) + 1;
    yield;
  }
  return counts;
}

/**
 * A held machine stops counting as held once it is declared, or is approved on any node. A stage that a card reached
 * as another host is not shown, unless that host is gone, as after a rename, or the card is still installing.
 */
function stageOf(
  { state, fleets: { current } }: Omit<StageNeeds, "machines">,
  machine: Machine | undefined,
): Stage | undefined {
  if (machine?.stageHost && machine.stage !== "installing" && current.hostNamed(machine.stageHost)) {
    const now = current.hostOf({ mac: machine.id, uuid: machine.client?.uuid });
    if (now && now.name !== machine.stageHost) return undefined;
  }
  if (machine?.stage !== "held") return machine?.stage;
  const isSettled = state.get("approval", machine.id) ?? current.hostWith(machine.id) ??
    current.hostWith(machine.client?.uuid);
  return isSettled ? undefined : "held";
}

/** What the machine itself has done and said, under any of its `ids`. */
function observations(
  needs: RowNeeds,
  ids: readonly string[],
  machine: Machine | undefined,
  name?: string,
): Pick<HostRow, "address" | "hostname" | "stage" | "client" | "lastSeen" | "facts"> {
  const { leases, state } = needs;
  // A card that has moved to this host may still hold the reserved address of the host that it came from.
  const isOwn = (address: string): boolean =>
    name === undefined || (needs.fleets.current.hostWith(parseIpv4(address) ?? address)?.name ?? name) === name;
  const leased = ids.flatMap((id) => leases.addressesOf(id)).find((address) =>
    leases.holder(address) && isOwn(address)
  );
  return {
    address: leased ?? listOf(machine?.address).find(isOwn),
    hostname: leased && leases.holder(leased)?.hostname,
    stage: stageOf(needs, machine),
    client: machine?.client && describeClient(machine.client),
    lastSeen: machine?.lastSeen,
    facts: ids.map((id) => state.get("facts", id)).find(Boolean)?.values,
  };
}

/** A card that one host declares is not another's, whatever UUID it sends. */
function seenCards({ machines }: RowNeeds, index: FleetIndex, { name, host }: NamedHost): Machine[] {
  return machines.cardsOf(host).filter(({ id }) => (index.hostWith(id)?.name ?? name) === name);
}

function lastHeard(cards: readonly Machine[]): Machine | undefined {
  return cards.toSorted((a, b) => a.lastSeen - b.lastSeen).at(-1);
}

/** The host as it last asked to boot, since rules may give each card other settings; or else its usual boot. */
function lastBoot(index: FleetIndex, host: Host, cards: readonly Machine[]): Subject {
  const usual = usualBoot(index, host);
  const card = lastToBoot(cards);
  return card ? identify(index, card.client!, index.networkOf(card.address) ?? usual.network) : usual;
}

function installOf(state: RowNeeds["state"], index: FleetIndex, named: NamedHost, last: Subject): HostRow["install"] {
  const record = installRecord(state, named, index);
  // Only a rule can make one boot's install differ from another's, and a search comes here for every host.
  const steps = index.fleet.rules ? installStepsOf(index, named.host, record) : listOf(last.settings.install);
  if (steps.length === 0 && !record.finished) return undefined;
  const { done, attempts } = record;
  const step = nextInstall(record, steps);
  if (!step || attempts === 0) return { state: step ? "due" : "finished", step, done, attempts };
  // The rule that gives the steps may also set how often each is tried.
  const boots = [last, ...bootsOfHost(index, named.host, { networks: [] }).map(({ subject }) => subject)];
  const { settings } = boots.find(({ settings }) => listOf(settings.install).includes(step)) ?? last;
  const isSpent = attempts >= (settings.installAttempts ?? DEFAULT_ATTEMPTS);
  return { state: isSpent ? "failed" : "started", step, done, attempts };
}

function searchText({ name, macs, uuid, address, hostname, profile, stage, install, facts }: HostRow): string {
  return [name, ...macs, uuid, address, hostname, profile, stage, install?.state, install?.step]
    .concat(Object.values(facts ?? {})).join("\n").toLowerCase();
}
