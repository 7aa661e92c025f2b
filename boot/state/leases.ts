import type { FleetIndex } from "../../infra/fleet_index.ts";
import { forEachPaced } from "../../infra/pace.ts";
import { isLive, type Lease, type State } from "../../infra/store/mod.ts";
import { LeaseClock } from "./lease_clock.ts";

/** An ended lease is remembered this long, so that a machine that comes back gets its old address. */
const REMEMBER_MS = 7 * 86_400_000;
const SWEPT = { atMost: 5000, atOnce: 200 } as const;
const NONE: readonly string[] = [];

/** Lookups that only DHCPv6 needs. */
export interface Ipv6Leases {
  /** The IPv6 addresses that have a record, least recently written first. */
  readonly addresses: ReadonlySet<string>;
  /** The client that took an IPv6 lease under each UUID. */
  readonly clientByUuid: ReadonlyMap<string, string>;
}

/** The lease records, looked up by client as well as by address. Make it before the records are loaded. */
export class Leases {
  readonly clock: LeaseClock = new LeaseClock();
  /** Most clients have one address, and an array for each would double the memory. */
  readonly #byClient = new Map<string, string | string[]>();
  readonly #ipv6 = { addresses: new Set<string>(), clientByUuid: new Map<string, string>() };

  constructor(readonly state: Pick<State, "get" | "all" | "watch" | "transact">) {
    state.watch("lease", (address, lease, old) => {
      if (old && !old.conflict) {
        this.#index(old.client, this.addressesOf(old.client).filter((other) => other !== address));
      }
      if (lease && !lease.conflict) this.#index(lease.client, [...this.addressesOf(lease.client), address]);
      if (address.includes(":")) this.#indexIpv6(address, lease, old);
    });
  }

  get ipv6(): Ipv6Leases {
    return this.#ipv6;
  }

  /** The addresses that a client holds or last held. */
  addressesOf(client: string): readonly string[] {
    const found = this.#byClient.get(client) ?? NONE;
    return typeof found === "string" ? [found] : found;
  }

  /** The UUID that a client's firmware sent when it took a lease. */
  uuidOf(client: string): string | undefined {
    return this.addressesOf(client).map((address) => this.state.get("lease", address)?.uuid).find(Boolean);
  }

  /** The running lease on an address, if a machine holds one. */
  holder(address: string): Lease | undefined {
    const lease = this.state.get("lease", address);
    return lease && !lease.conflict && isLive(lease, this.clock.earliest()) ? lease : undefined;
  }

  /** Forgets leases that ended long ago, a bounded number at a time. */
  async sweep(): Promise<void> {
    const longAgo = this.clock.earliest() - REMEMBER_MS;
    const isOld = (lease: Lease | undefined): boolean => lease !== undefined && !isLive(lease, longAgo);
    const old: string[] = [];
    await forEachPaced(this.state.all("lease"), ([address, lease]) => {
      if (old.length < SWEPT.atMost && isOld(lease)) old.push(address);
    });
    // A few at a time, since a lease that is granted meanwhile waits behind them.
    for (let at = 0; at < old.length; at += SWEPT.atOnce) {
      await Promise.all(
        old.slice(at, at + SWEPT.atOnce).map((address) =>
          this.state.transact((transaction) => {
            if (isOld(transaction.get("lease", address))) transaction.delete("lease", address);
          })
        ),
      );
    }
  }

  #index(client: string, addresses: string[]): void {
    if (addresses.length === 0) this.#byClient.delete(client);
    else this.#byClient.set(client, addresses.length === 1 ? addresses[0] : addresses);
  }

  #indexIpv6(address: string, lease: Lease | undefined, old: Lease | undefined): void {
    const { addresses, clientByUuid } = this.#ipv6;
    addresses.delete(address);
    if (old?.uuid && clientByUuid.get(old.uuid) === old.client) clientByUuid.delete(old.uuid);
    if (lease) addresses.add(address);
    if (lease?.uuid) clientByUuid.set(lease.uuid, lease.client);
  }
}

/**
 * Who holds a lease, unless it is the host with this name. A lease belongs to the host that declares its card now, or
 * else to the host that it was granted to. An undeclared holder is named by its MAC.
 */
export function otherOwner(index: FleetIndex, name: string, lease: Lease): string | undefined {
  const owner = index.hostOf({ mac: lease.client, uuid: lease.uuid })?.name ?? lease.host;
  return owner === name ? undefined : owner ?? lease.client;
}
