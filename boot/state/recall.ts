// Works out which machine a request is from, when the request itself says little.
import type { ClientKind } from "../../infra/types/mod.ts";
import { listOf } from "../../infra/values.ts";
import { parseIpv4 } from "../../mod/net/ipv4.ts";
import { type Client, machineId } from "../decide/client.ts";
import type { Leases } from "./leases.ts";
import type { FleetInForce } from "./live_fleet.ts";
import type { Machines } from "./machines.ts";

export interface RecallNeeds {
  readonly fleets: FleetInForce;
  readonly leases: Pick<Leases, "holder" | "addressesOf" | "uuidOf">;
  readonly machines: Pick<Machines, "get" | "at">;
}

/** What a machine last said of itself. One that has not been heard is taken for a client of the given `kind`. */
export function recall(
  { machines, leases }: RecallNeeds,
  id: Pick<Client, "mac" | "uuid">,
  kind: ClientKind = "uefi",
): Client {
  const seen = machines.get(machineId(id))?.client;
  if (seen) return id.uuid ? { ...seen, uuid: id.uuid } : seen;
  return { mac: id.mac, uuid: id.uuid ?? leases.uuidOf(id.mac), kind, archCode: kind === "bios" ? 0 : undefined };
}

/** The machine that has an address: by our lease, by a request to another DHCP server, or by its reservation. */
export function clientAt(needs: RecallNeeds, address: string, kind?: ClientKind): Client | undefined {
  const lease = needs.leases.holder(address);
  if (lease) return recall(needs, { mac: lease.client.includes(":") ? lease.client : "", uuid: lease.uuid }, kind);
  const seen = needs.machines.at(address);
  if (seen) return seen.client ?? recall(needs, { mac: seen.id }, kind);
  const host = needs.fleets.current.hostWith(parseIpv4(address) ?? address)?.host;
  return host && recall(needs, { mac: listOf(host.mac)[0] ?? "", uuid: host.uuid }, kind);
}
