// Hosts, leases and pools, as operators see them.
import type { FleetIndex, NamedHost } from "../../infra/fleet_index.ts";
import { inPool } from "../../infra/network.ts";
import { forEachPaced } from "../../infra/pace.ts";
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
  readonly machines: Pick<Machines, "get">;
  readonly leases: Pick<Leases, "addressesOf" | "holder">;
}

type ListNeeds = RowNeeds & StageNeeds & PoolNeeds;

export function noSuchHost(index: FleetIndex, text: string): ControlError {
  const advice = suggest(text, Object.keys(index.fleet.hosts ?? {}));
  return new ControlError(404, `the fleet has no host ${JSON.stringify(text)}; ${advice}`);
}

export async function listHosts(needs: ListNeeds, query: HostQuery): Promise<{ total: number; hosts: HostRow[] }> {
  const index = needs.fleets.current;
  const { stage, offset = 0, limit = Infinity } = query;
  const search = query.search?.trim().toLowerCase();
  const mac = search && parseMac(search);
  const undeclared = new Set([...needs.state.all("approval").keys(), ...needs.state.all("facts").keys()]);
  for (const { id } of needs.machines.all()) undeclared.add(id);
  const isDeclared = (id: string): boolean =>
    index.hostOf({ mac: id, uuid: needs.machines.get(id)?.client?.uuid }) !== undefined;
  const byHost = Map.groupBy(
    needs.machines.all(),
    ({ id, client }) => index.hostOf({ mac: id, uuid: client?.uuid })?.name,
  );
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
    const cards = byHost.get(host.name);
    consider(cards && lastHeard(cards), () => hostRow(needs, index, host, cards));
  });
  await forEachPaced(query.machine === undefined ? undeclared : [parseMac(query.machine) ?? query.machine], (id) => {
    if (undeclared.has(id) && !isDeclared(id)) consider(needs.machines.get(id), () => undeclaredRow(needs, id));
  });
  if (query.recent) found.sort((a, b) => b.lastSeen - a.lastSeen);
  const hosts: HostRow[] = [];
  await forEachPaced(found.slice(offset, offset + limit), ({ row }) => void hosts.push(row()));
  return { total: found.length, hosts };
}

/** `cards` are the machines that have been seen as this host. By default only its declared MACs and UUID are tried. */
export function hostRow(needs: RowNeeds, index: FleetIndex, named: NamedHost, cards?: readonly Machine[]): HostRow {
  const { name, host } = named;
  cards ??= [...listOf(host.mac), ...listOf(host.uuid)].flatMap((id) => needs.machines.get(id) ?? []);
  const seen = lastHeard(cards);
  const observed = observations(needs, [...listOf(host.mac), ...listOf(seen?.id), ...listOf(host.uuid)], seen);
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

export function listLeases({ state }: Pick<PoolNeeds, "state">, all: boolean): LeaseRow[] {
  const now = Date.now();
  const rows: [order: number, row: LeaseRow][] = [];
  for (const [address, lease] of state.all("lease")) {
    const { client: mac, expires, host, hostname, conflict } = lease;
    const condition = !isLive(lease, now) ? "ended" : conflict ? "conflict" : "live";
    if (!all && condition === "ended") continue;
    rows.push([parseIpv4(address) ?? 2 ** 32, { address, mac, state: condition, expires, host, hostname }]);
  }
  return rows.sort(([a, x], [b, y]) => a - b || (x.address < y.address ? -1 : 1)).map(([, row]) => row);
}

export function poolsOf({ fleets: { current }, state }: PoolNeeds): Pool[] {
  const used = current.networks.map(() => 0);
  const now = Date.now();
  for (const [text, lease] of state.all("lease")) {
    const address = isLive(lease, now) ? parseIpv4(text) : undefined;
    const network = current.networkOf(address);
    if (network && inPool(network, address!)) used[network.place]++;
  }
  return current.networks.filter(({ pools }) => pools.length > 0).map(({ name, pools, place }) => ({
    network: name,
    size: pools.reduce((sum, { first, last }) => sum + last - first + 1, 0),
    used: used[place],
  }));
}

export function stagesOf(needs: StageNeeds): Partial<Record<Stage, number>> {
  const counts: Partial<Record<Stage, number>> = {};
  for (const machine of needs.machines.all()) {
    const stage = stageOf(needs, machine);
    if (stage) counts[stage] = (counts[stage] ?? 0) + 1;
  }
  return counts;
}

/** A held machine stops counting as held once it is declared, or is approved on any node. */
function stageOf(
  { state, fleets: { current } }: Omit<StageNeeds, "machines">,
  machine: Machine | undefined,
): Stage | undefined {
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
): Pick<HostRow, "address" | "hostname" | "stage" | "client" | "lastSeen" | "facts"> {
  const { leases, state } = needs;
  const leased = ids.flatMap((id) => leases.addressesOf(id)).find((address) => leases.holder(address));
  return {
    address: leased ?? machine?.address,
    hostname: leased && leases.holder(leased)?.hostname,
    stage: stageOf(needs, machine),
    client: machine?.client && describeClient(machine.client),
    lastSeen: machine?.lastSeen,
    facts: ids.map((id) => state.get("facts", id)).find(Boolean)?.values,
  };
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
  const record = installRecord(state, named);
  // Only a rule can make one boot's install differ from another's, and a search comes here for every host.
  const steps = index.fleet.rules ? installStepsOf(index, named.host, record) : listOf(last.settings.install);
  if (steps.length === 0 && !record.finished) return undefined;
  const { done, attempts } = record;
  const step = nextInstall(record, steps);
  if (!step || attempts === 0) return { state: step ? "due" : "finished", step, done, attempts };
  // The rule that gives the steps may also set how often each is tried.
  const boots = [last, ...bootsOfHost(index, named.host).map(({ subject }) => subject)];
  const { settings } = boots.find(({ settings }) => listOf(settings.install).includes(step)) ?? last;
  const isSpent = attempts >= (settings.installAttempts ?? DEFAULT_ATTEMPTS);
  return { state: isSpent ? "failed" : "started", step, done, attempts };
}

function searchText({ name, macs, uuid, address, hostname, profile, stage, install, facts }: HostRow): string {
  return [name, ...macs, uuid, address, hostname, profile, stage, install?.state, install?.step]
    .concat(Object.values(facts ?? {})).join("\n").toLowerCase();
}
