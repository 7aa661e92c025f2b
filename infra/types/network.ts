import type { DhcpOptions, Duration, OneOrMore, Vars } from "./values.ts";

/** The first and the last address, both included. */
export type AddressRange = readonly [string, string] | readonly string[];

export interface Network {
  /** Such as `"192.0.2.0/24"`. A network needs this, `subnet6`, or both. */
  readonly subnet?: string;
  /** `"proxy"` leaves the addresses to another DHCP server and only says what to boot. */
  readonly mode?: "server" | "proxy";
  /** Addresses for machines with no `ip` of their own. */
  readonly pool?: AddressRange | readonly AddressRange[];
  readonly router?: OneOrMore<string>;
  readonly dns?: OneOrMore<string>;
  readonly ntp?: OneOrMore<string>;
  readonly domain?: string;
  /** 12 hours unless set. `"infinite"` never ends. */
  readonly leaseTime?: Duration;
  /** Networks with the same `link` name are on one physical link (broadcast domain). */
  readonly link?: string;
  /** Whether to check that a pool address is unused before offering it. On unless `false`. */
  readonly probe?: boolean;
  /** Answer only boot clients, and the systems that they go on to start. */
  readonly bootClientsOnly?: boolean;
  /** Let plain BOOTP clients take pool addresses. BOOTP has no lease time, so they keep them for ever. */
  readonly dynamicBootp?: boolean;
  /** The address at which this network's machines reach Bootloom, where it is not the interface's own (NAT). */
  readonly serverAddress?: string;
  /** Such as `"2001:db8::/64"`. Turns on DHCPv6. */
  readonly subnet6?: string;
  readonly pool6?: AddressRange;
  readonly dns6?: OneOrMore<string>;
  /**
   * Send IPv6 router advertisements. Firmware needs them, so turn this on where the link has no router that sends them.
   */
  readonly advertise?: boolean;
  readonly httpBoot?: "http" | "https";
  readonly options?: DhcpOptions;
  readonly vars?: Vars;
}
