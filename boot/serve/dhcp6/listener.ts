import { hash } from "node:crypto";
import { hostname } from "node:os";
import { duidOfMac, duidOfUuid, findOption6, Option6 } from "../../../mod/dhcp6/mod.ts";
import { Advertiser, NeighbourSocket } from "../../../mod/ndp/mod.ts";
import { ipv6, type Subnet6 } from "../../../mod/net/ipv6.ts";
import { isLinkLocal } from "../../../mod/net/ipv6_bytes.ts";
import { type NetworkInterface, UdpResponder } from "../../../mod/socket/mod.ts";
import type { EventFields, Outcome } from "../../state/events/event.ts";
import { OptionalSocket } from "../dhcp_common/optional_socket.ts";
import type { Listening } from "../kept_open.ts";
import { networksAround, type Wire6 } from "./exchange.ts";
import type { Dhcp6Responder } from "./responder.ts";

const SERVER_PORT = 547;
/** The multicast groups that clients send to, and that relays use when they have no server configured. */
const GROUPS = ["ff02::1:2", "ff05::1:3"];

/** DHCPv6 and router advertisements on one interface. The caller closes the sockets that it opens here. */
export class Dhcp6Listener implements Wire6 {
  readonly name: string;
  readonly duid: Uint8Array;
  addresses: readonly bigint[] = [];
  /** The subnets to advertise, in words. Empty if there are none. */
  advertised = "";
  #prefixes: Subnet6[] = [];
  readonly #neighbours = this.#optional<NeighbourSocket>(
    "a machine whose messages do not show its MAC is known only by its DUID",
  );
  readonly #advertiser = this.#optional<Advertiser>("no router advertisements are sent");
  readonly #hasMac: boolean;

  constructor(readonly responder: Dhcp6Responder, readonly link: NetworkInterface) {
    this.name = link.name;
    this.#hasMac = link.mac !== "" && !link.loopback;
    this.duid = this.#hasMac
      ? duidOfMac(link.mac)
      : duidOfUuid(hash("sha256", `${hostname()} ${link.name}`).slice(0, 32));
  }

  /** Follows the interface's addresses and the fleet's `advertise`. */
  update(link: NetworkInterface): void {
    const all = link.ipv6.map(({ address }) => ipv6(address));
    this.addresses = all.filter((address) => !isLinkLocal(address));
    // An advertisement must come from a link-local address.
    const networks = networksAround(this.responder.needs.fleets.current, all.some(isLinkLocal) ? this.addresses : [])
      .filter(({ settings }) => settings.advertise);
    this.advertised = networks.map(({ settings }) => settings.subnet6).join(", ");
    this.#prefixes = networks.map(({ subnet6 }) => subnet6!);
  }

  openAdvertiser(): Listening | undefined {
    const socket = this.#advertiser.open(() =>
      new Advertiser(this.link, this.#prefixes, (error) => this.#failed(error))
    );
    if (socket) this.#say("advertise", "info", `advertising ${this.advertised} on ${this.name}, with no default route`);
    return socket;
  }

  openNeighbours(): Listening | undefined {
    if (!this.#hasMac) return undefined;
    return this.#neighbours.open(() => new NeighbourSocket(this.link, (error) => this.#failed(error)));
  }

  listen(port: number, isBootServer: boolean): Listening {
    const options = { interface: this.name, port, family: 6, groups: isBootServer ? [] : GROUPS } as const;
    const socket = new UdpResponder(options, async (bytes, from) => {
      const answer = await this.responder.answer(bytes, { wire: this, address: ipv6(from.address), isBootServer });
      if (!answer) return;
      // Reply to a relay on port 547, whatever its source port, unless it sent the Relay Source Port option (RFC 8357).
      const [relay] = answer.reply.relays;
      const isFixed = relay && port === SERVER_PORT && !findOption6(relay.options, Option6.RelaySourcePort);
      socket.send(answer.bytes, isFixed ? { ...from, port } : from);
    }, (error) => this.#failed(error));
    return socket;
  }

  macOf(address: bigint): Promise<string | undefined> | undefined {
    return this.#neighbours.current?.macOf(address);
  }

  #optional<T extends Advertiser | NeighbourSocket>(loss: string): OptionalSocket<T> {
    return new OptionalSocket((cause) => this.#say("limited", "warn", `on ${this.name}, ${loss}: ${cause}`));
  }

  #failed(error: Error): void {
    this.#say("failed", "error", error.message);
  }

  #say(outcome: Outcome<"dhcp6">, level: EventFields["level"], message: string): void {
    this.responder.needs.events.emit({ kind: "dhcp6", outcome, level, interface: this.name, message });
  }
}
