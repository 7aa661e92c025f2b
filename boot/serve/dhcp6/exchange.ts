import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import type { Dhcp6Message } from "../../../mod/dhcp6/mod.ts";
import { formatIpv6, inSubnet6 } from "../../../mod/net/ipv6.ts";
import { isLinkLocal } from "../../../mod/net/ipv6_bytes.ts";
import { type DhcpRequest, networksOnLink } from "../dhcp_common/request.ts";

/** The interface that a message came in on. */
export interface Wire6 {
  readonly name: string;
  /** All but the link-local ones. */
  readonly addresses: readonly bigint[];
  /** What clients know this server by. */
  readonly duid: Uint8Array;
  /** Finds the MAC that has an address, by neighbour discovery. Undefined when it cannot ask. */
  macOf(address: bigint): Promise<string | undefined> | undefined;
}

export interface Arrival6 {
  readonly wire: Wire6;
  readonly address: bigint;
  /** It came to port 4011. */
  readonly isBootServer: boolean;
}

export interface Request6 extends DhcpRequest<Dhcp6Message, Wire6> {
  /** The address that it was sent from. */
  readonly from: bigint;
  /** The addresses that it names in its associations. */
  readonly wishes: readonly bigint[];
}

export function networkAt(networks: readonly IndexedNetwork[], address: bigint): IndexedNetwork | undefined {
  return networks.find(({ subnet6 }) => subnet6 && inSubnet6(subnet6, address));
}

/** The IPv6 networks that hold any of the addresses, and those that share a link with them. */
export function networksAround(index: FleetIndex, addresses: readonly bigint[]): IndexedNetwork[] {
  return networksOnLink(index, "subnet6", addresses.map((address) => index.networkOf(address)));
}

/** The declared networks on the sender's link, or why there are none. */
export function networksFor(
  index: FleetIndex,
  { relays }: Dhcp6Message,
  { wire, address, isBootServer }: Arrival6,
): IndexedNetwork[] | string {
  // A switch that relays gives no link address (RFC 6221), so use the next relay's, or else our own.
  const link = relays.findLast(({ link }) => link !== 0n && !isLinkLocal(link))?.link;
  // Firmware asks port 4011 directly, from its new address, and not through its relay.
  const named = link ?? (isLinkLocal(address) || relays.length > 0 && !isBootServer ? undefined : address);
  const networks = networksAround(index, named === undefined ? wire.addresses : [named]);
  if (networks.length > 0) return networks;
  if (named !== undefined) {
    return `it ${link ? "was relayed" : "came"} from ${formatIpv6(named)}, which is in no network's subnet6`;
  }
  return `no network's subnet6 holds an address of ${wire.name} (${wire.addresses.map(formatIpv6).join(", ")})`;
}

/** The address at which a network's machines reach this service. */
export function serverAddressFor(network: IndexedNetwork, { addresses }: Wire6): string {
  return formatIpv6(addresses.find((own) => inSubnet6(network.subnet6!, own)) ?? addresses[0]);
}

/** Why the interface cannot answer any request, if it cannot. */
export function whyNoAddress6({ name, addresses }: Wire6): string | undefined {
  return addresses.length === 0 ? `${name} has no IPv6 address but its link-local one` : undefined;
}
