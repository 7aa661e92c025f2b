import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import { listOf } from "../../../infra/values.ts";
import { ipv6 } from "../../../mod/net/ipv6.ts";
import { keptForHosts } from "../dhcp_common/limits.ts";

export interface Pool6 {
  readonly first: bigint;
  readonly last: bigint;
  /** The addresses after it are kept for declared hosts that have no `ip6`. */
  readonly lastForUndeclared: bigint;
  /** The DNS servers, and the subnet's first address, which is its routers' anycast address. */
  readonly holes: readonly bigint[];
}

export function poolOf(index: FleetIndex, { subnet6, settings: { pool6, dns6 } }: IndexedNetwork): Pool6 | undefined {
  if (!pool6) return undefined;
  const [first, last] = pool6.map(ipv6);
  const kept = keptForHosts(index.hostsWithout("ip6"), Number(last - first + 1n));
  return { first, last, lastForUndeclared: last - BigInt(kept), holes: [subnet6!.base, ...listOf(dns6).map(ipv6)] };
}
