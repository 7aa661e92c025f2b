import { BROADCAST_FLAG, MessageType, Option } from "../../../mod/dhcp/mod.ts";
import { formatIpv4, ipv4 } from "../../../mod/net/ipv4.ts";
import { formatMac } from "../../../mod/net/mac.ts";
import { LinkSocket, type NetworkInterface, openUdp, Pinger, type UdpSocket } from "../../../mod/socket/mod.ts";
import { OptionalSocket } from "../dhcp_common/optional_socket.ts";
import type { Listening } from "../kept_open.ts";
import type { Arrival, Wire } from "./exchange.ts";
import type { Answer, DhcpResponder } from "./responder.ts";

export const DHCP_PORTS = { server: 67, client: 68, bootServer: 4011 } as const;
/** How long to wait for an answer. A ping gets longer than ARP, because it crosses routers. */
const PROBE_MS = { arp: 150, ping: 400 } as const;
const EVERYONE = "255.255.255.255";

/** DHCP on one interface. The caller closes the sockets that it opens here. */
export class DhcpListener implements Wire {
  readonly name: string;
  addresses: readonly number[] = [];
  readonly #arp = new OptionalSocket<LinkSocket>((cause) => this.#limited(cause));
  readonly #ping = new OptionalSocket<Pinger>((cause) => this.#limited(cause));

  constructor(readonly responder: DhcpResponder, readonly link: NetworkInterface) {
    this.name = link.name;
  }

  update({ ipv4: addresses }: NetworkInterface): void {
    this.addresses = addresses.map(({ address }) => ipv4(address));
  }

  listen(port: number, isBootServer: boolean): UdpSocket {
    const socket = openUdp({ interface: this.name, port }, async (bytes, address, from) => {
      const arrival = { wire: this, address, port: from, isBootServer };
      const answer = await this.responder.answer(bytes, arrival);
      if (answer) this.#deliver(socket, answer, arrival);
    }, (error) => this.#failed(error));
    return socket;
  }

  openArp(): Listening | undefined {
    if (this.link.loopback || !this.link.mac) return undefined;
    return this.#arp.open(() => new LinkSocket(this.name, (error) => this.#failed(error)));
  }

  /** Errors from a ping are not reported: with no route to the pool the reply fails too, and that is reported. */
  openPing(): Listening | undefined {
    return this.link.loopback || this.#arp.isForbidden ? undefined : this.#ping.open(() => new Pinger(this.name));
  }

  probe(address: string, isOnLink: boolean): Promise<string | undefined> | undefined {
    if (isOnLink && this.#arp.current) return this.#arp.current.probe(address, PROBE_MS.arp);
    return this.#ping.current?.probe(address, PROBE_MS.ping).then((answered) =>
      answered ? "a machine that answers pings" : undefined
    );
  }

  /** RFC 2131, section 4.1. */
  #deliver(socket: UdpSocket, { request, reply, bytes }: Answer, arrival: Arrival): void {
    // On a port other than 67 the standard ports of clients and relays do not apply, so reply to the sender's port.
    const isMoved = socket.port !== DHCP_PORTS.server;
    const clientPort = isMoved ? arrival.port : DHCP_PORTS.client;
    if (arrival.isBootServer && arrival.address !== "0.0.0.0") return socket.send(bytes, arrival.address, arrival.port);
    if (request.giaddr) {
      return socket.send(bytes, formatIpv4(request.giaddr), isMoved ? arrival.port : DHCP_PORTS.server);
    }
    const isNak = reply.options.get(Option.MessageType)?.[0] === MessageType.Nak;
    if (request.ciaddr && !isNak) return socket.send(bytes, formatIpv4(request.ciaddr), clientPort);
    if (arrival.address.startsWith("127.")) return socket.send(bytes, arrival.address, clientPort);
    const isUnicast = !(reply.flags & BROADCAST_FLAG) && reply.yiaddr && reply.chaddr.length === 6;
    if (!isUnicast || !this.#arp.current) return socket.send(bytes, EVERYONE, clientPort);
    const serverId = reply.options.get(Option.ServerId)?.join(".");
    const from = this.addresses.map(formatIpv4).find((own) => own === serverId) ?? formatIpv4(this.addresses[0]);
    this.#arp.current.sendUdp({
      mac: formatMac(reply.chaddr),
      from,
      fromPort: socket.port,
      to: formatIpv4(reply.yiaddr),
      toPort: clientPort,
    }, bytes);
  }

  #limited(cause: string): void {
    const message =
      `on ${this.name}, addresses are offered without a check that they are unused, and replies are broadcast: ${cause}`;
    this.responder.needs.events.emit({ kind: "dhcp", outcome: "limited", level: "warn", message });
  }

  #failed(error: Error): void {
    this.responder.needs.events.emit({
      kind: "dhcp",
      outcome: "failed",
      level: "error",
      interface: this.name,
      message: error.message,
    });
  }
}
