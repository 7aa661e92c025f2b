import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import { decodeSubOptions, type DhcpPacket, Option, readU32, RelayOption } from "../../../mod/dhcp/mod.ts";
import { formatIpv4, inSubnet, ipv4 } from "../../../mod/net/ipv4.ts";
import { type DhcpRequest, networksOnLink } from "../dhcp_common/request.ts";

/** The interface that a packet came in on. */
export interface Wire {
  readonly name: string;
  readonly addresses: readonly number[];
  /** Checks by ARP or ping whether an address is in use, and says by whom. Undefined when it cannot check. */
  probe(address: string, isOnLink: boolean): Promise<string | undefined> | undefined;
}

export interface Arrival {
  readonly wire: Wire;
  readonly address: string;
  readonly port: number;
  /** It came to port 4011. */
  readonly isBootServer: boolean;
}

export type Request4 = DhcpRequest<DhcpPacket, Wire>;

export function addressOption({ options }: DhcpPacket, code: number): number | undefined {
  const bytes = options.get(code);
  return bytes?.length === 4 ? readU32(bytes) : undefined;
}

export function relayAddress({ options }: DhcpPacket, subOption: number): number | undefined {
  const bytes = options.get(Option.RelayAgent);
  try {
    const value = bytes && decodeSubOptions(bytes).get(subOption);
    return value?.length === 4 ? readU32(value) : undefined;
  } catch {
    // Some relays put free text in option 82. The reply still echoes it.
    return undefined;
  }
}

/** The declared networks on the sender's link, or why there are none. */
export function networksFor(
  index: FleetIndex,
  packet: DhcpPacket,
  { wire, address, isBootServer }: Arrival,
): IndexedNetwork[] | string {
  if (packet.giaddr) {
    const named = relayAddress(packet, RelayOption.LinkSelection) ?? addressOption(packet, Option.SubnetSelection) ??
      packet.giaddr;
    const networks = networksOnLink(index, "subnet", [index.networkOf(named)]);
    return networks.length > 0 ? networks : `it was relayed from ${formatIpv4(named)}, which is in no declared network`;
  }
  // A machine that has an address sends renewals and port 4011 requests to us directly, not through its relay.
  const own = index.networkOf(packet.ciaddr || (isBootServer ? address : undefined));
  const local = wire.addresses.map((one) => index.networkOf(one));
  const networks = networksOnLink(index, "subnet", own && !local.includes(own) ? [own] : local);
  if (networks.length > 0) return networks;
  return `no declared network holds an address of ${wire.name} (${
    wire.addresses.map(formatIpv4).join(", ") || "it has none"
  })`;
}

/** The address at which a network's machines reach this service. */
export function serverAddressFor(network: IndexedNetwork, wire: Wire): number {
  const { serverAddress } = network.settings;
  return serverAddress
    ? ipv4(serverAddress)
    : wire.addresses.find((own) => inSubnet(network.subnet!, own)) ?? wire.addresses[0];
}

/** Which of the request's networks holds an address. */
export function networkAt({ networks }: Request4, address: number | undefined): IndexedNetwork | undefined {
  if (address === undefined) return undefined;
  for (const network of networks) if (inSubnet(network.subnet!, address)) return network;
}

/** Why the interface cannot answer any request, if it cannot. */
export function whyNoAddress4({ name, addresses }: Wire): string | undefined {
  return addresses.length === 0 ? `${name} has no IPv4 address to answer from` : undefined;
}
