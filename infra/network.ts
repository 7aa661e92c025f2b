import { encodeOptionValue, findOption, Option } from "../mod/dhcp/mod.ts";
import { ipv4, parseIpv4, parseSubnet, type Subnet } from "../mod/net/ipv4.ts";
import { parseSubnet6, type Subnet6 } from "../mod/net/ipv6.ts";
import type { Steps } from "./pace.ts";
import type { AddressRange, DhcpOptions, Fleet, Network } from "./types/mod.ts";
import { listOf } from "./values.ts";

export interface Pool {
  readonly first: number;
  readonly last: number;
}

/** A declared network with its addresses parsed. */
export interface IndexedNetwork {
  readonly name: string;
  /** Its index in the fleet's networks. */
  readonly place: number;
  readonly settings: Network;
  readonly subnet?: Subnet;
  readonly subnet6?: Subnet6;
  readonly pools: readonly Pool[];
  /** The IPv4 addresses of its routers and servers, which are never leased from a pool. */
  readonly servers: readonly number[];
  /** The network's `options`, plus `router`, `dns`, `ntp` and `domain` as options where `options` does not set them. */
  readonly options: DhcpOptions;
}

export function indexNetwork(name: string, settings: Network, place: number): IndexedNetwork {
  const { subnet, subnet6, pool = [], router, dns, ntp, domain, serverAddress } = settings;
  const ranges = (typeof pool[0] === "string" ? [pool] : pool) as readonly AddressRange[];
  const implied = Object.entries({
    [Option.Routers]: router,
    [Option.Dns]: dns,
    [Option.Ntp]: ntp,
    [Option.DomainName]: domain,
  });
  const isOverridden = (code: string): boolean =>
    Object.keys(settings.options ?? {}).some((key) => findOption(key)?.code === Number(code));
  return {
    name,
    place,
    settings,
    subnet: subnet ? parseSubnet(subnet) : undefined,
    subnet6: subnet6 ? parseSubnet6(subnet6) : undefined,
    pools: ranges.map(([first, last]) => ({ first: ipv4(first), last: ipv4(last) })),
    servers: [router, dns, ntp, serverAddress].flatMap(listOf).flatMap((text) => parseIpv4(text) ?? []),
    options: {
      ...Object.fromEntries(implied.filter(([code, value]) => value?.length && !isOverridden(code))) as DhcpOptions,
      ...settings.options,
    },
  };
}

/** Finds the network that holds an address of one family, by binary search. */
export class SubnetTable<Address extends number | bigint> {
  /** Sorted, and with no overlap. */
  readonly #ranges: { first: Address; last: Address; network: IndexedNetwork }[] = [];

  constructor(
    networks: readonly IndexedNetwork[],
    rangeOf: (network: IndexedNetwork) => [Address, Address] | undefined,
  ) {
    const ranges = networks.flatMap((network) => {
      const range = rangeOf(network);
      return range ? [{ first: range[0], last: range[1], network }] : [];
    });
    ranges.sort((a, b) => a.first < b.first ? -1 : a.first > b.first ? 1 : Number(b.last - a.last));
    // Subnets overlap only in a fleet that has errors. The outermost then stands for those inside it.
    for (const range of ranges) {
      if (this.#ranges.length === 0 || range.first > this.#ranges.at(-1)!.last) this.#ranges.push(range);
    }
  }

  find(address: Address): IndexedNetwork | undefined {
    for (let low = 0, high = this.#ranges.length; low < high;) {
      const middle = low + high >>> 1;
      const range = this.#ranges[middle];
      if (address < range.first) high = middle;
      else if (address > range.last) low = middle + 1;
      else return range.network;
    }
  }
}

/** The part of a fleet's index that grows with its networks. */
export interface NetworkTable {
  readonly all: readonly IndexedNetwork[];
  readonly ipv4: SubnetTable<number>;
  readonly ipv6: SubnetTable<bigint>;
  /** The networks that give each `link`, in the fleet's order. */
  readonly links: ReadonlyMap<string | undefined, readonly IndexedNetwork[]>;
}

export function* tabulateNetworks(networks: Fleet["networks"] = {}): Steps<NetworkTable> {
  const all: IndexedNetwork[] = [];
  for (const name of Object.keys(networks)) {
    all.push(indexNetwork(name, networks[name], all.length));
    yield;
  }
  return {
    all,
    ipv4: new SubnetTable(all, ({ subnet }) => subnet && [subnet.base, subnet.broadcast]),
    ipv6: new SubnetTable(all, ({ subnet6 }) => subnet6 && [subnet6.base, subnet6.last]),
    links: Map.groupBy(all.filter(({ settings }) => settings.link !== undefined), ({ settings }) => settings.link),
  };
}

export function inPool(network: IndexedNetwork, address: number): boolean {
  return network.pools.some(({ first, last }) => address >= first && address <= last);
}

/** For options that have been validated. `null` marks one that is dropped. */
export function encodeOptions(options: DhcpOptions): [number, Uint8Array | null][] {
  return Object.entries(options).map(([key, value]) => {
    const option = findOption(key)!;
    return [option.code, value === null ? null : encodeOptionValue(option, value)];
  });
}
