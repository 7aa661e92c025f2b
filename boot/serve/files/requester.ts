import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { listOf } from "../../../infra/values.ts";
import { parseIpv4 } from "../../../mod/net/ipv4.ts";
import { type Client, machineId } from "../../decide/client.ts";
import { Refusal } from "../../decide/refusal.ts";
import { identify, quirksOf, type Subject } from "../../decide/subject.ts";
import type { Pass } from "../../decide/ticket.ts";
import { newPass, Visit } from "../../render/visit.ts";
import type { Core } from "../../state/core.ts";
import { recall } from "../../state/recall.ts";
import type { FileRequest } from "./request.ts";

/** A visit for a request that has no ticket, on the revision in force. */
export function visitFor(core: Core, request: FileRequest, client: Client): Visit {
  const index = core.fleets.current;
  const host = index.hostOf(client);
  // A UUID in a URL must not turn the asker's own address into a host's.
  const isClaimed = host?.host.ip && !index.hostWith(client.mac) &&
    recall(core, { mac: client.mac }).uuid !== client.uuid;
  const known = isClaimed ? [host.host.ip!] : knownAddresses(core, client, host?.host);
  const own = known.includes(request.address) ? request.address : known[0];
  const network = index.networkOf(own) ?? index.networkOf(request.address) ??
    (index.networks.length === 1 ? index.networks[0] : undefined);
  // With no address to compare, all that we can ask is that the request comes from one of the fleet's networks.
  const isTheMachine = own === undefined ? index.networkOf(request.address) !== undefined : own === request.address;
  const pass = newPass(index, isTheMachine || isLoopback(request.address));
  return beginVisit(core, request, index, identify(index, client, network), pass);
}

export function beginVisit(
  core: Core,
  request: FileRequest,
  index: FleetIndex,
  subject: Subject,
  pass: Pass,
): Visit {
  const { client } = subject;
  request.who.mac = machineId(client);
  request.who.host = subject.host && subject.name;
  request.quirks = quirksOf(subject);
  const outer = request.localAddress.includes(":") ? undefined : subject.network?.settings.serverAddress;
  const site = { address: outer ?? request.localAddress, ports: core.ports };
  const address = subject.host?.ip ?? knownAddresses(core, client, undefined)[0] ?? request.address;
  return new Visit(core.tools, { index, subject, site, pass, address });
}

/** Refuses a request that the access settings in force do not allow. `visit` is whom it is for, if that is known. */
export async function admit(core: Core, request: FileRequest, visit: Visit | undefined): Promise<void> {
  const index = core.fleets.current;
  if (index.fleet.access?.leasedOnly && !core.leases.holder(request.address)) {
    // While the store is down, reserved addresses are given out without a record.
    const isReserved = core.state.problem && index.hostWith(parseIpv4(request.address) ?? request.address);
    if (!isReserved) throw new Refusal(403, `access.leasedOnly is set, and ${request.address} holds no lease of ours`);
  }
  if (!visit) {
    if (index.allow || core.authorizer.current) {
      throw new Refusal(403, `only allowed machines are served, and we know of none at ${request.address}`);
    }
    return;
  }
  const verdict = await core.judge.verdict(visit.subject);
  if (verdict && !verdict.allowed) throw new Refusal(403, verdict.reason);
}

/** Refuses to hand a machine that is set to HTTPS anything in the clear. */
export function assertTransport(visit: Visit, request: FileRequest, audience: "loader" | "system"): void {
  const wanted = audience === "system" ? visit.systemTransport : visit.loaderTransport;
  if (wanted === "https" && request.transport !== "https") {
    throw new Refusal(403, `it is set to use HTTPS, and this request came by ${request.transport.toUpperCase()}`);
  }
}

function knownAddresses(core: Core, client: Client, host: Subject["host"]): string[] {
  const id = machineId(client);
  const leased = core.leases.addressesOf(id).filter((address) => core.leases.holder(address));
  return [...listOf(host?.ip), ...leased, ...listOf(core.machines.get(id)?.address), ...listOf(host?.ip6)];
}

function isLoopback(address: string): boolean {
  return address.startsWith("127.") || address === "::1";
}
