import type { FleetIndex, NamedHost } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import type { Client } from "../../decide/client.ts";

/** One decoded request of either family, with all that is known before it is answered. */
export interface DhcpRequest<Packet = unknown, Wire extends { readonly name: string } = { readonly name: string }> {
  readonly packet: Packet;
  /** The interface that it came in on. */
  readonly wire: Wire;
  /** It came to port 4011, where PXE firmware asks a proxy for its boot file. */
  readonly isBootServer: boolean;
  /** The revision that answers it. */
  readonly index: FleetIndex;
  readonly client: Client;
  readonly host: NamedHost | undefined;
  /** The networks that may answer it; never empty. See {@link answeringNetworks}. */
  readonly networks: readonly IndexedNetwork[];
}

/** The networks of one family that are among `found`, or that share a `link` with one of those. */
export function networksOnLink(
  index: FleetIndex,
  family: "subnet" | "subnet6",
  found: readonly (IndexedNetwork | undefined)[],
): IndexedNetwork[] {
  const onLink: IndexedNetwork[] = [];
  for (const one of found) {
    // A network that is listed already has brought its whole link with it.
    if (one && !onLink.includes(one)) onLink.push(...index.networksBeside(one));
  }
  return onLink.filter((network) => network[family]).sort((a, b) => a.place - b.place);
}

/** Bootloom acts as a proxy on a link only if it gives out addresses on none of the link's networks. */
export function answeringNetworks(onLink: readonly IndexedNetwork[]): readonly IndexedNetwork[] {
  const leasing = onLink.filter(({ settings }) => settings.mode !== "proxy");
  return leasing.length > 0 ? leasing : onLink;
}
