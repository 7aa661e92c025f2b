import type { FleetIndex, NamedHost } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import { decodeSubOptions, type DhcpPacket, Option, readU32, RelayOption } from "../../../mod/dhcp/mod.ts";
import { formatIpv4, inSubnet, ipv4 } from "../../../mod/net/ipv4.ts";
import type { Client } from "../../decide/client.ts";

/** The interface that a packet came in on. */
export interface Wire {
  readonly name: string;
  readonly addresses: readonly number[];
  /** Says who answers at an address, if anyone does. Undefined when there is no way to ask. */
  probe(address: string, isOnLink: boolean): Promise<string | undefined> | undefined;
}

export interface Arrival {
  readonly wire: Wire;
  readonly address: string;
  readonly port: number;
  /** It came to port 4011. */
  readonly isBootServer: boolean;
}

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
    // Some relays put free text there. It is echoed all the same.
    return undefined;
  }
}

/** The declared networks on the sender's wire, or why there are none. */
export function networksFor(
  index: FleetIndex,
  packet: DhcpPacket,
  { wire, address, isBootServer }: Arrival,
): IndexedNetwork[] | string {
  const withLinked = (found: readonly (IndexedNetwork | undefined)[]): IndexedNetwork[] =>
    index.networks.filter((network) =>
      network.subnet &&
      found.some((one) =>
        one === network || one?.settings.link !== undefined && one.settings.link === network.settings.link
      )
    );
  if (packet.giaddr) {
    const named = relayAddress(packet, RelayOption.LinkSelection) ?? addressOption(packet, Option.SubnetSelection) ??
      packet.giaddr;
    const networks = withLinked([index.networkOf(named)]);
    return networks.length > 0 ? networks : `it was relayed from ${formatIpv4(named)}, which is in no declared network`;
  }
  // A machine that has an address renews, and asks port 4011, without its relay.
  const own = index.networkOf(packet.ciaddr || (isBootServer ? address : undefined));
  const local = wire.addresses.map((one) => index.networkOf(one));
  const networks = withLinked(own && !local.includes(own) ? [own] : local);
  if (networks.length > 0) return networks;
  return `no declared network holds an address of ${wire.name} (${
    wire.addresses.map(formatIpv4).join(", ") || "it has none"
  })`;
}

/** Our address as a network's machines must use it. */
export function serverAddressFor(network: IndexedNetwork, wire: Wire): number {
  const { serverAddress } = network.settings;
  return serverAddress
    ? ipv4(serverAddress)
    : wire.addresses.find((own) => inSubnet(network.subnet!, own)) ?? wire.addresses[0];
}

/** A client, and where it is. */
export interface Applicant {
  readonly index: FleetIndex;
  readonly client: Client;
  readonly host: NamedHost | undefined;
  /** The networks on its wire for which we give addresses. */
  readonly networks: readonly IndexedNetwork[];
  readonly wire: Wire;
  /** The address of the relay that it came through, or 0. */
  readonly relay: number;
}
