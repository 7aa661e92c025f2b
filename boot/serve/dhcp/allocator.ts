import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork, Pool } from "../../../infra/network.ts";
import { isLive } from "../../../infra/store/mod.ts";
import { formatIpv4, isUsable } from "../../../mod/net/ipv4.ts";
import type { LeaseNeeds, LeaseRules } from "../dhcp_common/lease_rules.ts";
import { DHCP_LIMITS, keptForHosts, nextSearchAt, SEARCH_STEP_MS, UNFINISHED } from "../dhcp_common/limits.ts";
import type { Request4 } from "./exchange.ts";

const MAX_SEARCH = 600_000;

interface Offer {
  readonly client: string;
  readonly address: number;
  readonly isDeclared: boolean;
  readonly until: number;
  /** Settles when the address has been probed, with who answered. */
  probe?: Promise<string | undefined>;
}

/** Where the search of a pool goes on. After a failed search it pauses, so that a full pool refuses quickly. */
interface Cursor {
  next: number;
  restsUntil: number;
  /** The addresses tried, and the time spent, since one was last found. Requests that wait share one search. */
  misses: number;
  spentMs: number;
}

/** One for addresses that were never leased, and one for those whose leases have ended. */
interface Cursors {
  readonly unused: Cursor;
  readonly ended: Cursor;
}

/**
 * Picks pool addresses, and holds those that are on offer. Other nodes do not see these offers: if two nodes offer one
 * address, the first to commit a lease wins.
 */
export class Allocator {
  /** Oldest first. */
  readonly #offers = new Map<number, Offer>();
  readonly #offerOf = new Map<string, Offer>();
  /** Declared hosts have their own, since a pool that is full for undeclared machines need not be full for them. */
  readonly #cursors = new Map<number, Cursors>();
  #sweptAt = 0;

  constructor(readonly state: LeaseNeeds["state"], readonly rules: LeaseRules) {
    state.watch("lease", (_, lease) => {
      if (lease && isLive(lease, rules.now)) return;
      for (const cursors of this.#cursors.values()) cursors[lease ? "ended" : "unused"].restsUntil = 0;
    });
  }

  /** Starts from another allocator's open offers and place in each pool, without ever changing that one. */
  copyFrom(other: Allocator): void {
    for (const [address, offer] of other.#offers) this.#offers.set(address, offer);
    for (const [client, offer] of other.#offerOf) this.#offerOf.set(client, offer);
    for (const [key, cursors] of other.#cursors) this.#cursors.set(key, structuredClone(cursors));
  }

  offerOf(client: string): Offer | undefined {
    const offer = this.#offerOf.get(client);
    return offer && offer.until > performance.now() ? offer : undefined;
  }

  hold({ client: { mac: client }, host }: Request4, address: number): Offer {
    const earlier = this.offerOf(client);
    this.withdraw(client);
    const taken = this.#offers.get(address);
    if (taken) this.withdraw(taken.client);
    const probe = earlier?.address === address ? earlier.probe : undefined;
    const offer = {
      client,
      address,
      isDeclared: host !== undefined,
      until: performance.now() + DHCP_LIMITS.offerMs,
      probe,
    };
    this.#offers.set(address, offer);
    this.#offerOf.set(client, offer);
    return offer;
  }

  withdraw(client: string): void {
    const offer = this.#offerOf.get(client);
    if (!offer) return;
    this.#offerOf.delete(client);
    this.#offers.delete(offer.address);
  }

  /** Whether a client may have this address from the pool. */
  isFree(
    { index, client: { mac: client }, host, wire, packet }: Request4,
    network: IndexedNetwork,
    address: number,
  ): boolean {
    if (index.hostWith(address) || wire.addresses.includes(address) || !isUsable(network.subnet!, address)) {
      return false;
    }
    const offer = this.#offers.get(address);
    if (offer && offer.client !== client && offer.until > performance.now()) return false;
    // The fleet need not name the relay's address, and a relay may ignore the ping that would show it in use.
    if (address === packet.giaddr || network.servers.includes(address)) return false;
    const lease = this.state.get("lease", formatIpv4(address));
    if (!host && lease?.client !== client) {
      if (!lease && this.state.all("lease").size >= DHCP_LIMITS.leases) return false;
      if (network.pools.some((pool) => address <= pool.last && address > pool.last - this.#kept(index, pool))) {
        return false;
      }
    }
    return this.rules.isOpenTo(lease, client);
  }

  /** Whether a further offer to this client would pass the limit. */
  isCrowded({ client, host }: Request4): boolean {
    this.#sweep();
    return !host && this.#offers.size >= DHCP_LIMITS.offers && !this.#offerOf.has(client.mac);
  }

  /** Prefers an address that has never been leased, so that a machine which comes back finds its old one free. */
  take(request: Request4, network: IndexedNetwork): number | undefined | typeof UNFINISHED {
    const isDeclared = request.host !== undefined;
    const mayAdd = isDeclared || this.state.all("lease").size < DHCP_LIMITS.leases;
    const hasRecord = (address: number): boolean => this.state.get("lease", formatIpv4(address)) !== undefined;
    for (const kind of mayAdd ? ["unused", "ended"] as const : ["ended"] as const) {
      for (const pool of network.pools) {
        const suits = (address: number): boolean =>
          hasRecord(address) === (kind === "ended") && this.isFree(request, network, address);
        const found = search(pool, this.#cursorsOf(pool, isDeclared)[kind], suits);
        if (found !== undefined) return found;
      }
    }
    return isDeclared ? this.#reclaim(request, network) : undefined;
  }

  /** A flood of discovers can have the whole pool on offer. A declared host then takes the oldest such offer. */
  #reclaim(request: Request4, network: IndexedNetwork): number | undefined {
    for (const offer of this.#offers.values()) {
      if (
        offer.isDeclared || !network.pools.some(({ first, last }) => offer.address >= first && offer.address <= last)
      ) continue;
      this.withdraw(offer.client);
      if (this.isFree(request, network, offer.address)) return offer.address;
    }
  }

  /** How many addresses at the end of a pool no undeclared machine may take. */
  #kept(index: FleetIndex, { first, last }: Pool): number {
    return keptForHosts(index.hostsWithout("ip"), last - first + 1);
  }

  #cursorsOf({ first, last }: Pool, isDeclared: boolean): Cursors {
    const key = isDeclared ? -first : first;
    let cursors = this.#cursors.get(key);
    if (!cursors) {
      // Nodes that share a store start at different places, so that they seldom offer the same address.
      const next = first + (this.state.isShared ? Math.floor(Math.random() * (last - first + 1)) : 0);
      const cursor = { next, restsUntil: 0, misses: 0, spentMs: 0 };
      this.#cursors.set(key, cursors = { unused: cursor, ended: { ...cursor } });
    }
    return cursors;
  }

  #sweep(): void {
    const now = performance.now();
    if (now - this.#sweptAt < 1000) return;
    this.#sweptAt = now;
    for (const offer of this.#offers.values()) {
      if (offer.until > now) break;
      this.withdraw(offer.client);
    }
  }
}

function search(
  { first, last }: Pool,
  cursor: Cursor,
  suits: (address: number) => boolean,
): number | undefined | typeof UNFINISHED {
  const start = performance.now();
  if (start < cursor.restsUntil) return undefined;
  for (const size = Math.min(last - first + 1, MAX_SEARCH); cursor.misses < size;) {
    if (cursor.next > last) cursor.next = first;
    if (suits(cursor.next++)) {
      cursor.misses = cursor.spentMs = 0;
      return cursor.next - 1;
    }
    if (++cursor.misses % 1024 === 0 && performance.now() - start > SEARCH_STEP_MS) {
      cursor.spentMs += performance.now() - start;
      return UNFINISHED;
    }
  }
  cursor.restsUntil = nextSearchAt(cursor.spentMs + performance.now() - start);
  cursor.misses = cursor.spentMs = 0;
}
