import { BOOT_REPLY } from "../dhcp/mod.ts";
import { LinkSocket, listInterfaces, localAddressFor, openUdp, type UdpSocket } from "../socket/mod.ts";
import { suggest } from "../text/suggest.ts";
import { type RelayLimits, routeReply, routeRequest, senderOf } from "./route.ts";

export interface RelayEvent {
  readonly outcome: "request" | "reply" | "dropped" | "failed";
  readonly mac?: string;
  readonly message: string;
}

export interface RelayOptions extends RelayLimits {
  /** IPv4 addresses. Each gets every request. */
  readonly servers: readonly string[];
  /** Where the clients are. */
  readonly interfaces: readonly string[];
  /** The interface that leads to the servers. By default the routing table decides. */
  readonly upstream?: string;
  onEvent(event: RelayEvent): void;
}

interface Port {
  readonly name: string;
  readonly address: string;
  readonly socket: UdpSocket;
  link?: LinkSocket;
}

const PORTS = { server: 67, client: 68 } as const;
const EVERYONE = "255.255.255.255";

/**
 * Relays BOOTP and DHCPv4 until the returned function is called. Throws if an interface, route or port is unavailable.
 */
export function startRelay(options: RelayOptions): () => void {
  const { servers, interfaces, onEvent } = options;
  const links = listInterfaces();
  const ours = links.flatMap(({ ipv4 }) => ipv4.map(({ address }) => address));
  const routes = servers.map((server) => {
    if (ours.includes(server)) throw new Error(`${server} is this machine; a relay needs a server on another`);
    const local = options.upstream ? undefined : localAddressFor(server);
    const name = options.upstream ?? links.find(({ ipv4 }) => ipv4.some(({ address }) => address === local))?.name;
    if (!name) throw new Error(`no interface leads to ${server}; name one with --upstream`);
    return { server, name };
  });
  const ports = new Map<string, Port>();
  const onError = (error: Error): void => onEvent({ outcome: "failed", message: error.message });
  const close = (): void => ports.forEach(({ socket, link }) => [socket, link].forEach((one) => one?.close()));

  function forward(bytes: Uint8Array, { name, address }: Port): string | undefined {
    const packet = routeRequest(bytes, address, ours, options);
    if ("dropped" in packet) return packet.dropped;
    for (const route of routes) ports.get(route.name)!.socket.send(packet, route.server, PORTS.server);
    onEvent({
      outcome: "request",
      mac: senderOf(bytes),
      message: `passed a request from ${name} to ${servers.join(", ")}`,
    });
  }

  function deliver(bytes: Uint8Array, heardOn: string, from: string): string | undefined {
    if (!routes.some(({ name }) => name === heardOn)) {
      return "it is a reply, but no server is reached through this interface";
    }
    const to = routeReply(bytes);
    if ("dropped" in to) return to.dropped;
    const port = interfaces.map((name) => ports.get(name)!).find(({ address }) => address === to.via);
    if (!port) return `it is a reply for the relay at ${to.via}`;
    if (to.mac && port.link) {
      port.link.sendUdp(
        { mac: to.mac, from: to.via, fromPort: PORTS.server, to: to.address!, toPort: PORTS.client },
        bytes,
      );
    } else port.socket.send(bytes, to.mac ? EVERYONE : to.address ?? EVERYONE, PORTS.client);
    onEvent({ outcome: "reply", mac: senderOf(bytes), message: `passed a reply from ${from} to ${port.name}` });
  }

  function open(name: string): void {
    const found = links.find((link) => link.name === name);
    if (!found) {
      throw new Error(
        `there is no interface named ${JSON.stringify(name)}; ${suggest(name, links.map((one) => one.name))}`,
      );
    }
    if (found.ipv4.length === 0) throw new Error(`${name} has no IPv4 address`);
    const hasClients = interfaces.includes(name);
    const socket = openUdp({ interface: name, port: PORTS.server }, (bytes, from) => {
      // Ignore requests from the servers' own network, which they receive directly.
      if (bytes[0] !== BOOT_REPLY && !hasClients) return;
      const reason = bytes[0] === BOOT_REPLY ? deliver(bytes, name, from) : forward(bytes, port);
      if (reason) {
        onEvent({ outcome: "dropped", mac: senderOf(bytes), message: `dropped a packet on ${name}: ${reason}` });
      }
    }, onError);
    const port: Port = { name, address: found.ipv4[0].address, socket };
    ports.set(name, port);
    try {
      if (hasClients && found.mac) port.link = new LinkSocket(name, onError);
    } catch (error) {
      // Without CAP_NET_RAW a client that has no address is reached by broadcast.
      if (!(error instanceof Deno.errors.PermissionDenied)) throw error;
    }
  }

  try {
    new Set([...interfaces, ...routes.map(({ name }) => name)]).forEach(open);
  } catch (error) {
    close();
    throw error;
  }
  return close;
}
