// Hosts, leases and pools, as operators see them.
import type { FleetIndex, NamedHost } from "../../infra/fleet_index.ts";
import { inPool } from "../../infra/network.ts";
import { forEachPaced } from "../../infra/pace.ts";
import { isLive } from "../../infra/store/mod.ts";
import { listOf } from "../../infra/values.ts";
import { parseIpv4 } from "../../mod/net/ipv4.ts";
import { parseMac } from "../../mod/net/mac.ts";
import { suggest } from "../../mod/text/suggest.ts";
import { describeClient } from "../decide/client.ts";
import { findHost } from "../decide/find_host.ts";
import { DEFAULT_ATTEMPTS, installRecord, nextInstall } from "../decide/install.ts";
import { identify, type Subject } from "../decide/subject.ts";
import type { Core } from "../state/core.ts";
import { subjectOfHost } from "../state/installs.ts";
import type { Machine } from "../state/machines.ts";
import type { Stage } from "../state/stage.ts";
import { ControlError, type HostQuery, type HostRow, type LeaseRow, type Pool } from "./control.ts";

export { findHost };

export function noSuchHost(index: FleetIndex, text: string): ControlError {
  const advice = suggest(text, Object.keys(index.fleet.hosts ?? {}));
  return new ControlError(404, `the fleet has no host ${JSON.stringify(text)}; ${advice}`);
}

export async function listHosts(core: Core, query: HostQuery): Promise<{ total: number; hosts: HostRow[] }> {
  const index = core.fleets.current;
  const { stage, offset = 0, limit = Infinity } = query;
  const search = query.search?.trim().toLowerCase();
  const mac = search && parseMac(search);
  const strangers = new Set([...core.state.all("approval").keys(), ...core.state.all("facts").keys()]);
  for (const { id } of core.machines.all()) strangers.add(id);
  const isDeclared = (id: string): boolean =>
    Boolean(index.hostWith(id) ?? index.hostWith(core.machines.get(id)?.client?.uuid));
  const byHost = new Map<string, Machine>();
  for (const machine of core.machines.all()) {
    const name = (index.hostWith(machine.id) ?? index.hostWith(machine.client?.uuid))?.name;
    if (name && machine.lastSeen >= (byHost.get(name)?.lastSeen ?? 0)) byHost.set(name, machine);
  }
  // A row costs an `identify`, so only those of the page are made, unless a search must read them all.
  const found: { lastSeen: number; row: () => HostRow }[] = [];
  const consider = (machine: Machine | undefined, row: () => HostRow): void => {
    if (stage && stageOf(core, machine) !== stage) return;
    const text = search && searchText(row());
    if (!text || text.includes(search) || mac && text.includes(mac)) {
      found.push({ lastSeen: machine?.lastSeen ?? 0, row });
    }
  };
  const only = query.machine === undefined ? undefined : findHost(index, query.machine);
  await forEachPaced(query.machine === undefined ? index.hosts() : listOf(only), (host) => {
    const machine = byHost.get(host.name);
    consider(machine, () => hostRow(core, index, host, machine));
  });
  await forEachPaced(query.machine === undefined ? strangers : [parseMac(query.machine) ?? query.machine], (id) => {
    if (strangers.has(id) && !isDeclared(id)) consider(core.machines.get(id), () => strangerRow(core, id));
  });
  if (query.recent) found.sort((a, b) => b.lastSeen - a.lastSeen);
  const hosts: HostRow[] = [];
  await forEachPaced(found.slice(offset, offset + limit), ({ row }) => void hosts.push(row()));
  return { total: found.length, hosts };
}

export function hostRow(core: Core, index: FleetIndex, named: NamedHost, seen?: Machine): HostRow {
  const { name, host } = named;
  const subject = subjectOfHost(index, named);
  const ids = [...listOf(host.mac), ...listOf(seen?.id), ...listOf(host.uuid)];
  const observed = observations(core, ids, seen ?? ids.map((id) => core.machines.get(id)).find(Boolean));
  return {
    name,
    declared: true,
    macs: listOf(host.mac),
    uuid: host.uuid,
    profile: subject.settings.profile,
    install: installOf(core, named, subject),
    ...observed,
    address: observed.address ?? host.ip ?? host.ip6,
  };
}

export function strangerRow(core: Core, id: string): HostRow {
  const index = core.fleets.current;
  const machine = core.machines.get(id);
  const client = machine?.client ?? { mac: id, kind: "dhcp" };
  const observed = observations(core, [id], machine);
  const { name, settings } = identify(index, client, index.networkOf(observed.address));
  const approval = core.state.get("approval", id);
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

export function listLeases({ state }: Core, all: boolean): LeaseRow[] {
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

export function poolsOf({ fleets: { current }, state }: Core): Pool[] {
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

export function stagesOf(core: Core): Partial<Record<Stage, number>> {
  const counts: Partial<Record<Stage, number>> = {};
  for (const machine of core.machines.all()) {
    const stage = stageOf(core, machine);
    if (stage) counts[stage] = (counts[stage] ?? 0) + 1;
  }
  return counts;
}

/** A machine that has since been approved, on any node, or declared, waits no longer. */
function stageOf({ state, fleets: { current } }: Core, machine: Machine | undefined): Stage | undefined {
  if (machine?.stage !== "held") return machine?.stage;
  const isSettled = state.get("approval", machine.id) ?? current.hostWith(machine.id) ??
    current.hostWith(machine.client?.uuid);
  return isSettled ? undefined : "held";
}

/** What the machine itself has done and said, under any of its `ids`. */
function observations(
  core: Core,
  ids: readonly string[],
  machine: Machine | undefined,
): Pick<HostRow, "address" | "hostname" | "stage" | "client" | "lastSeen" | "facts"> {
  const { leases, state } = core;
  const leased = ids.flatMap((id) => leases.addressesOf(id)).find((address) => leases.holder(address));
  return {
    address: leased ?? machine?.address,
    hostname: leased && leases.holder(leased)?.hostname,
    stage: stageOf(core, machine),
    client: machine?.client && describeClient(machine.client),
    lastSeen: machine?.lastSeen,
    facts: ids.map((id) => state.get("facts", id)).find(Boolean)?.values,
  };
}

function installOf({ state }: Core, host: NamedHost, { settings }: Subject): HostRow["install"] {
  const steps = listOf(settings.install);
  const record = installRecord(state, host);
  if (steps.length === 0 && !record.finished) return undefined;
  const { done, attempts } = record;
  const step = nextInstall(record, steps);
  const isSpent = attempts >= (settings.installAttempts ?? DEFAULT_ATTEMPTS);
  return { state: !step ? "finished" : attempts === 0 ? "due" : isSpent ? "failed" : "started", step, done, attempts };
}

function searchText({ name, macs, uuid, address, hostname, profile, stage, install, facts }: HostRow): string {
  return [name, ...macs, uuid, address, hostname, profile, stage, install?.state, install?.step]
    .concat(Object.values(facts ?? {})).join("\n").toLowerCase();
}
