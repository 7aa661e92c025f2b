import { Buffer } from "node:buffer";
import { listOf } from "../../infra/values.ts";
import { formatIpv4 } from "../../mod/net/ipv4.ts";
import { macBytes, parseMac } from "../../mod/net/mac.ts";
import { listInterfaces, openUdp } from "../../mod/socket/mod.ts";
import type { Leases } from "../state/leases.ts";
import type { FleetInForce } from "../state/live_fleet.ts";
import { type Control, ControlError } from "./control.ts";
import { findHost, noSuchHost } from "./inventory.ts";

const DISCARD_PORT = 9;
const LIMITED_BROADCAST = "255.255.255.255";

type Sent = Awaited<ReturnType<Control["wake"]>>;

export interface WakeNeeds {
  readonly fleets: FleetInForce;
  readonly leases: Pick<Leases, "addressesOf">;
}

/** Sends a Wake-on-LAN magic packet for each of a machine's cards, on the service's own interfaces and no others. */
export function wake({ fleets, leases }: WakeNeeds, interfaces: readonly string[], machine: string): Sent {
  const index = fleets.current;
  const named = findHost(index, machine);
  const given = parseMac(machine);
  if (!named && !given) throw noSuchHost(index, machine);
  const macs = listOf(given ?? named!.host.mac);
  if (macs.length === 0) throw new ControlError(409, `host ${named!.name} has no MAC address to wake it by`);
  const network = index.networkOf(named?.host.ip ?? macs.flatMap((mac) => leases.addressesOf(mac))[0]);
  const links = listInterfaces().filter(({ name, up, ipv4 }) => interfaces.includes(name) && up && ipv4.length > 0);
  const local = links.filter(({ ipv4 }) => network && ipv4.some(({ address }) => index.networkOf(address) === network));
  // A machine behind a relay can be reached only by its subnet's broadcast address, if the router forwards that.
  const address = network?.subnet && local.length === 0 ? formatIpv4(network.subnet.broadcast) : LIMITED_BROADCAST;
  const sent: Sent = [];
  let failure = "none of the service's interfaces is up with an IPv4 address";
  for (const { name } of local.length > 0 ? local : links) {
    let hasFailed = false;
    const socket = openUdp({ interface: name, port: 0 }, () => {}, ({ message }) => {
      hasFailed = true;
      failure = message;
    });
    for (const mac of macs) {
      socket.send(Buffer.concat([Buffer.alloc(6, 0xff), Buffer.alloc(96, macBytes(mac))]), address, DISCARD_PORT);
      if (!hasFailed) sent.push({ mac, interface: name, address });
    }
    socket.close();
  }
  if (sent.length === 0) throw new ControlError(503, `no packet was sent: ${failure}`);
  return sent;
}
