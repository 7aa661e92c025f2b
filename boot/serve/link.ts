import type { NetworkInterface } from "../../mod/socket/mod.ts";
import { messageOf } from "../../mod/text/printable.ts";
import type { TftpServer } from "../../mod/tftp/mod.ts";
import type { Ports } from "../render/visit.ts";
import type { FleetInForce } from "../state/live_fleet.ts";
import { DhcpListener } from "./dhcp/listener.ts";
import type { DhcpResponder } from "./dhcp/responder.ts";
import { Dhcp6Listener } from "./dhcp6/listener.ts";
import type { Dhcp6Responder } from "./dhcp6/responder.ts";
import type { WebServer } from "./http/server.ts";
import { KeptOpen, type Listening } from "./kept_open.ts";
import type { Problems } from "./problems.ts";
import { listenerSettings, type TftpContext } from "./tftp/server.ts";

/** A protocol that is turned off has no port. */
export interface DhcpPorts {
  readonly dhcp?: number;
  /** Where PXE clients ask a proxy for their boot file. */
  readonly pxe?: number;
  readonly dhcp6?: number;
}

/** What the interfaces of one service share. */
export interface Servers {
  readonly fleets: FleetInForce;
  readonly problems: Problems;
  readonly ports: Ports;
  readonly web: WebServer;
  readonly dhcp: DhcpResponder;
  readonly dhcpPorts: DhcpPorts;
  /** A factory, since a DHCPv6 responder is needed only once the fleet has an IPv6 network. */
  newDhcp6(): Dhcp6Responder;
  startTftp(interfaceName: string, family: 4 | 6): TftpServer<TftpContext>;
}

/** A port cannot be opened. The message is one line that says what to do. */
export class ListenError extends Error {
  override name = "ListenError";
}

/** The listeners that an interface should have: how to open each, by its name in events. */
type Wanted<T> = Map<string, () => T | undefined | Promise<T | undefined>>;

/** Every socket on one named interface. `update` follows the interface's addresses and the fleet's settings. */
export class Link {
  readonly #sockets = new Map<string, KeptOpen<Listening>>();
  readonly #tftp = new Map<string, KeptOpen<TftpServer<TftpContext>>>();
  #dhcp: DhcpListener | undefined;
  #dhcp6: Dhcp6Listener | undefined;
  #responder6: Dhcp6Responder | undefined;
  #tftpSettings = "";
  #index: number | undefined;

  constructor(readonly name: string, readonly servers: Servers) {}

  get tftp(): TftpServer<TftpContext>[] {
    return [...this.#tftp.values()].flatMap(({ current }) => current ?? []);
  }

  /**
   * Opens what is missing or broken, and closes what is stale. One listener's failure does not affect the others. It is
   * reported, or with `mustOpen` thrown as a `ListenError`.
   */
  async update(link: NetworkInterface | undefined, mustOpen: boolean): Promise<void> {
    // An interface that was deleted and created again has a new index, and needs new sockets.
    if (link?.index !== this.#index) await this.close(0);
    this.#index = link?.index;
    if (!link) return;
    const settings = listenerSettings(this.servers.fleets.current);
    // New settings need a restart of the listener. Wait until no transfer is running, so that none is cut off.
    if (settings !== this.#tftpSettings && this.tftp.every((server) => server.transfers().length === 0)) {
      await this.#closeTftp(0);
      this.#tftpSettings = settings;
    }
    const sockets = new Map([...this.#wantedDhcp(link), ...this.#wantedWeb(link), ...this.#wantedDhcp6(link)]);
    const all = [...this.#keep(this.#sockets, sockets), ...this.#keep(this.#tftp, this.#wantedTftp(link))];
    // At the start they go one by one, so that a failure leaves none half open.
    if (mustOpen) { for (const listener of all) await listener.update(true); }
    else await Promise.all(all.map((listener) => listener.update()));
  }

  async close(graceMs: number): Promise<void> {
    this.#keep(this.#sockets, new Map());
    this.#dhcp = this.#dhcp6 = undefined;
    await this.#closeTftp(graceMs);
  }

  #keep<T extends Listening>(kept: Map<string, KeptOpen<T>>, wanted: Wanted<T>): KeptOpen<T>[] {
    for (const [name, listener] of kept) {
      if (wanted.has(name)) continue;
      listener.close();
      kept.delete(name);
    }
    for (const [name, open] of wanted) {
      if (!kept.has(name)) kept.set(name, new KeptOpen(this.servers.problems, `${name} on ${this.name}`, open));
    }
    return [...kept.values()];
  }

  #wantedDhcp(link: NetworkInterface): Wanted<Listening> {
    const { dhcp, pxe } = this.servers.dhcpPorts;
    const wanted: Wanted<Listening> = new Map();
    if (!dhcp) return wanted;
    const listener = this.#dhcp ??= new DhcpListener(this.servers.dhcp, link);
    listener.update(link);
    wanted.set("DHCP", () => this.#open("DHCP", "dhcp", `UDP port ${dhcp}`, () => listener.listen(dhcp, false)));
    if (pxe) wanted.set("PXE", () => this.#open("PXE", "pxe", `UDP port ${pxe}`, () => listener.listen(pxe, true)));
    return wanted.set("ARP", () => listener.openArp()).set("ping", () => listener.openPing());
  }

  #wantedDhcp6(link: NetworkInterface): Wanted<Listening> {
    const { fleets, dhcpPorts: { dhcp6, pxe } } = this.servers;
    const wanted: Wanted<Listening> = new Map();
    if (!dhcp6 || link.ipv6.length === 0 || !fleets.current.networks.some(({ subnet6 }) => subnet6)) {
      this.#dhcp6 = undefined;
      return wanted;
    }
    const listener = this.#dhcp6 ??= new Dhcp6Listener(this.#responder6 ??= this.servers.newDhcp6(), link);
    listener.update(link);
    wanted.set("DHCPv6", () => this.#open("DHCPv6", "dhcp6", `UDP port ${dhcp6}`, () => listener.listen(dhcp6, false)));
    if (pxe) {
      const port = `UDP port ${pxe} over IPv6`;
      wanted.set("PXE over IPv6", () => this.#open("PXE", "pxe", port, () => listener.listen(pxe, true)));
    }
    if (listener.advertised) wanted.set(`advertising ${listener.advertised}`, () => listener.openAdvertiser());
    return wanted.set("neighbour discovery", () => listener.openNeighbours());
  }

  #wantedTftp(link: NetworkInterface): Wanted<TftpServer<TftpContext>> {
    const port = this.servers.ports.tftp;
    const wanted: Wanted<TftpServer<TftpContext>> = new Map();
    if (!port) return wanted;
    const open = (family: 4 | 6): Promise<TftpServer<TftpContext>> =>
      this.#open("TFTP", "tftp", `UDP port ${port}`, () => this.servers.startTftp(this.name, family));
    wanted.set("TFTP", () => open(4));
    const name = "TFTP over IPv6";
    if (this.#tftp.has(name) || routable(link).some((address) => address.includes(":"))) {
      wanted.set(name, () => open(6));
    }
    return wanted;
  }

  async #closeTftp(graceMs: number): Promise<void> {
    await Promise.all(this.#tftp.values().map((listener) => listener.current?.close({ graceMs })));
    for (const listener of this.#tftp.values()) listener.release();
    this.#tftp.clear();
  }

  #wantedWeb(link: NetworkInterface): Wanted<Listening> {
    const { ports, web } = this.servers;
    const wanted: Wanted<Listening> = new Map();
    for (const address of routable(link)) {
      for (const transport of (["http", "https"] as const).filter((transport) => ports[transport])) {
        const listen = (): Promise<Listening | undefined> =>
          web.listen(transport, this.name, address).catch((error) => {
            // A new IPv6 address cannot be used during duplicate address detection, so the next update tries again.
            if (error.code !== "EADDRNOTAVAIL") throw error;
            return undefined;
          });
        const [protocol, port] = [transport.toUpperCase(), `TCP port ${ports[transport]}`];
        wanted.set(`${protocol} at ${address}`, () => this.#open(protocol, transport, port, listen));
      }
    }
    return wanted;
  }

  async #open<T>(protocol: string, flag: string, port: string, open: () => T | Promise<T>): Promise<T> {
    try {
      return await open();
    } catch (error) {
      const code = (error as NodeJS.ErrnoException).code;
      const advice = error instanceof Deno.errors.AddrInUse || code === "EADDRINUSE"
        ? `another program has it (ss -tulnp shows which); stop that, or use --${flag}-port or --no-${flag}`
        : error instanceof Deno.errors.PermissionDenied || code === "EACCES"
        ? `permission denied; run as root, or with CAP_NET_BIND_SERVICE and CAP_NET_RAW, or use --${flag}-port`
        : messageOf(error);
      throw new ListenError(`${protocol} cannot use ${port} on ${this.name}: ${advice}`);
    }
  }
}

/** The addresses that can be used in a URL: all but the link-local ones. */
export function routable({ ipv4, ipv6 }: NetworkInterface): string[] {
  return [...ipv4, ...ipv6].map(({ address }) => address).filter((address) => !address.startsWith("fe80:"));
}
