import { Buffer } from "node:buffer";
import { listOf } from "../../infra/values.ts";
import { formatIpv4 } from "../../mod/net/ipv4.ts";
import { macBytes, parseMac } from "../../mod/net/mac.ts";
import { listInterfaces, openUdp } from "../../mod/socket/mod.ts";
import type { Core } from "../state/core.ts";
import { type Control, ControlError } from "./control.ts";
import { findHost, noSuchHost } from "./inventory.ts";

const DISCARD_PORT = 9;
const EVERYONE = "255.255.255.255";

type Sent = Awaited<ReturnType<Control["wake"]>>;

/** Sends a magic packet for each of a machine's cards, on the service's own interfaces and no others. */
export function wake(core: Core, interfaces: readonly string[], machine: string): Sent {
  const index = core.fleets.current;
  const named = findHost(index, machine);
  const given = parseMac(machine);
  if (!named && !given) throw noSuchHost(index, machine);
  const macs = listOf(given ?? named!.host.mac);
  if (macs.length === 0) throw new ControlError(409, `host ${named!.name} has no MAC address to wake it by`);
  const network = index.networkOf(named?.host.ip ?? macs.flatMap((mac) => core.leases.addressesOf(mac))[0]);
  const links = listInterfaces().filter(({ name, up, ipv4 }) => interfaces.includes(name) && up && ipv4.length > 0);
  const local = links.filter(({ ipv4 }) => network && ipv4.some(({ address }) => index.networkOf(address) === network));
  // Behind a relay, only the network's own broadcast address can reach it, and only if its router passes that on.
  const address = network?.subnet && local.length === 0 ? formatIpv4(network.subnet.broadcast) : EVERYONE;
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
