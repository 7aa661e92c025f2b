import { hash } from "node:crypto";
import { hostname } from "node:os";
import { duidOfMac, duidOfUuid, findOption6, Option6 } from "../../../mod/dhcp6/mod.ts";
import { Advertiser, NeighbourSocket } from "../../../mod/ndp/mod.ts";
import { ipv6 } from "../../../mod/net/ipv6.ts";
import { isLinkLocal } from "../../../mod/net/ipv6_bytes.ts";
import { type NetworkInterface, UdpResponder } from "../../../mod/socket/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import type { EventFields, Outcome } from "../../state/events/event.ts";
import { networksAround, type Wire6 } from "./exchange.ts";
import type { Dhcp6Responder } from "./responder.ts";

const SERVER_PORT = 547;
/** The multicast groups that clients send to, and that relays use when they have no server configured. */
const GROUPS = ["ff02::1:2", "ff05::1:3"];

/** The DHCPv6 sockets of one interface, and its router advertisements. */
export class Dhcp6Listener implements Wire6 {
  readonly name: string;
  readonly duid: Uint8Array;
  addresses: readonly bigint[] = [];
  readonly #sockets: UdpResponder[] = [];
  readonly #neighbours: NeighbourSocket | undefined;
  #advertiser: Advertiser | undefined;
  #advertised = "";

  constructor(readonly responder: Dhcp6Responder, link: NetworkInterface) {
    this.name = link.name;
    const hasMac = link.mac !== "" && !link.loopback;
    this.duid = hasMac ? duidOfMac(link.mac) : duidOfUuid(hash("sha256", `${hostname()} ${link.name}`).slice(0, 32));
    this.#neighbours = !hasMac ? undefined : this.#optional(
      "a machine whose messages do not show its MAC is known only by its DUID",
      () => new NeighbourSocket(link, (error) => this.#failed(error)),
    );
  }

  /** Follows the interface's addresses and the fleet's `advertise`. */
  update(link: NetworkInterface): void {
    const all = link.ipv6.map(({ address }) => ipv6(address));
    this.addresses = all.filter((address) => !isLinkLocal(address));
    // An advertisement must come from a link-local address.
    const networks = networksAround(this.responder.needs.fleets.current, all.some(isLinkLocal) ? this.addresses : [])
      .filter(({ settings }) => settings.advertise);
    const wanted = networks.map(({ settings }) => settings.subnet6).join(", ");
    if (wanted === this.#advertised) return;
    this.#advertised = wanted;
    this.#advertiser?.close();
    this.#advertiser = !wanted ? undefined : this.#optional(
      "no router advertisements are sent",
      () => new Advertiser(link, networks.map(({ subnet6 }) => subnet6!), (error) => this.#failed(error)),
    );
    if (this.#advertiser) {
      this.#say("advertise", "info", `advertising ${wanted} on ${this.name}, with no default route`);
    }
  }

  listen(port: number, isBootServer: boolean): void {
    const options = { interface: this.name, port, family: 6, groups: isBootServer ? [] : GROUPS } as const;
    const socket = new UdpResponder(options, async (bytes, from) => {
      const answer = await this.responder.answer(bytes, { wire: this, address: ipv6(from.address), isBootServer });
      if (!answer) return;
      // Reply to a relay on port 547, whatever its source port, unless it sent the Relay Source Port option (RFC 8357).
      const [relay] = answer.reply.relays;
      const isFixed = relay && port === SERVER_PORT && !findOption6(relay.options, Option6.RelaySourcePort);
      socket.send(answer.bytes, isFixed ? { ...from, port } : from);
    }, (error) => this.#failed(error));
    this.#sockets.push(socket);
  }

  macOf(address: bigint): Promise<string | undefined> | undefined {
    return this.#neighbours?.macOf(address);
  }

  close(): void {
    for (const socket of [...this.#sockets, this.#neighbours, this.#advertiser]) socket?.close();
  }

  #optional<T>(loss: string, open: () => T): T | undefined {
    try {
      return open();
    } catch (error) {
      const cause = error instanceof Deno.errors.PermissionDenied ? "Bootloom lacks CAP_NET_RAW" : messageOf(error);
      this.#say("limited", "warn", `on ${this.name}, ${loss}: ${cause}`);
    }
  }

  #failed(error: Error): void {
    this.#say("failed", "error", error.message);
  }

  #say(outcome: Outcome<"dhcp6">, level: EventFields["level"], message: string): void {
    this.responder.needs.events.emit({ kind: "dhcp6", outcome, level, interface: this.name, message });
  }
}
