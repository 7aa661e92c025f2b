import type { Server } from "node:net";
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

const TRANSFER_GRACE_MS = 600_000;

/** Every socket on one named interface. `update` follows the interface's addresses and the fleet's settings. */
export class Link {
  readonly tftp: Map<4 | 6, TftpServer<TftpContext>> = new Map();
  readonly #web = new Map<string, Server>();
  #dhcp: DhcpListener | undefined;
  #dhcp6: Dhcp6Listener | undefined;
  #responder6: Dhcp6Responder | undefined;
  #tftpSettings = "";
  #index: number | undefined;

  constructor(readonly name: string, readonly servers: Servers) {}

  /** Opens what is missing and closes what is stale. It throws the first `ListenError`, and may be called again. */
  async update(link: NetworkInterface | undefined): Promise<void> {
    // An interface that was deleted and created again has a new index, and needs new sockets.
    if (link?.index !== this.#index) await this.close(0);
    this.#index = link?.index;
    if (!link) return;
    await this.#updateDhcp(link);
    await this.#updateTftp(link);
    await this.#updateWeb(link);
    await this.#updateDhcp6(link);
  }

  async close(graceMs: number): Promise<void> {
    this.#dhcp?.close();
    this.#dhcp = undefined;
    this.#closeDhcp6();
    for (const server of this.#web.values()) server.close();
    this.#web.clear();
    await this.#closeTftp(graceMs);
  }

  async #updateDhcp(link: NetworkInterface): Promise<void> {
    const { dhcp, pxe } = this.servers.dhcpPorts;
    this.#dhcp?.update(link);
    if (this.#dhcp || !dhcp) return;
    const listener = new DhcpListener(this.servers.dhcp, link);
    try {
      await this.#open("DHCP", "dhcp", `UDP port ${dhcp}`, () => listener.listen(dhcp, false));
      if (pxe) await this.#open("PXE", "pxe", `UDP port ${pxe}`, () => listener.listen(pxe, true));
    } catch (error) {
      listener.close();
      throw error;
    }
    this.#dhcp = listener;
  }

  async #updateDhcp6(link: NetworkInterface): Promise<void> {
    const { fleets, dhcpPorts: { dhcp6, pxe } } = this.servers;
    const isWanted = link.ipv6.length > 0 && fleets.current.networks.some(({ subnet6 }) => subnet6);
    if (!dhcp6 || !isWanted) return this.#closeDhcp6();
    if (this.#dhcp6) return this.#dhcp6.update(link);
    const listener = new Dhcp6Listener(this.#responder6 ??= this.servers.newDhcp6(), link);
    try {
      await this.#open("DHCPv6", "dhcp6", `UDP port ${dhcp6}`, () => listener.listen(dhcp6, false));
      if (pxe) await this.#open("PXE", "pxe", `UDP port ${pxe} over IPv6`, () => listener.listen(pxe, true));
    } catch (error) {
      listener.close();
      throw error;
    }
    this.#dhcp6 = listener;
    listener.update(link);
  }

  #closeDhcp6(): void {
    this.#dhcp6?.close();
    this.#dhcp6 = undefined;
  }

  async #updateTftp(link: NetworkInterface): Promise<void> {
    const { fleets, ports } = this.servers;
    const settings = listenerSettings(fleets.current);
    if (settings !== this.#tftpSettings) {
      // New settings need a restart of the listener. Wait until no transfer is running, so that none is cut off.
      if (this.tftp.values().some((server) => server.transfers().length > 0)) return;
      await this.#closeTftp(TRANSFER_GRACE_MS);
      this.#tftpSettings = settings;
    }
    for (const family of [4, 6] as const) {
      if (
        !ports.tftp || this.tftp.has(family) ||
        family === 6 && routable(link).every((address) => !address.includes(":"))
      ) continue;
      const start = (): TftpServer<TftpContext> => this.servers.startTftp(this.name, family);
      this.tftp.set(family, await this.#open("TFTP", "tftp", `UDP port ${ports.tftp}`, start));
    }
  }

  async #closeTftp(graceMs: number): Promise<void> {
    await Promise.all(this.tftp.values().map((server) => server.close({ graceMs })));
    this.tftp.clear();
  }

  async #updateWeb(link: NetworkInterface): Promise<void> {
    const { ports, web } = this.servers;
    const wanted = routable(link).flatMap((address) =>
      (["http", "https"] as const).filter((transport) => ports[transport]).map((transport) => ({
        transport,
        address,
        key: `${transport} ${address}`,
      }))
    );
    for (const [key, server] of this.#web) {
      if (wanted.some((one) => one.key === key)) continue;
      server.close();
      this.#web.delete(key);
    }
    for (const { transport, address, key } of wanted.filter(({ key }) => !this.#web.has(key))) {
      const listen = (): Promise<Server | undefined> =>
        web.listen(transport, this.name, address).catch((error) => {
          // A new IPv6 address cannot be used during duplicate address detection, so the next update tries again.
          if (error.code !== "EADDRNOTAVAIL") throw error;
          return undefined;
        });
      const server = await this.#open(transport.toUpperCase(), transport, `TCP port ${ports[transport]}`, listen);
      if (server) this.#web.set(key, server);
    }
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
