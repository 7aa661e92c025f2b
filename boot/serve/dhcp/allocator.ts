import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork, Pool } from "../../../infra/network.ts";
import { isLive, type Lease, type State } from "../../../infra/store/mod.ts";
import { formatIpv4, isUsable } from "../../../mod/net/ipv4.ts";
import type { LeaseClock } from "../../state/lease_clock.ts";

export const DHCP_LIMITS = {
  /** How long an offered address waits for its request. UEFI may take 32 seconds to choose. */
  offerMs: 40_000,
  /** Offers to undeclared machines that are open at once. */
  offers: 50_000,
  /** Discovers from undeclared machines that wait to be answered: a fraction of a second's work. */
  waitingDiscovers: 2048,
  /** Past this many records, undeclared machines get only addresses whose leases have ended. */
  leases: 250_000,
  /** The end of a pool is kept for declared hosts that have no `ip`: an address for each, up to this share of it. */
  keptShare: 0.1,
} as const;

const MAX_SEARCH = 600_000;

interface Offer {
  readonly client: string;
  readonly address: number;
  readonly isDeclared: boolean;
  readonly until: number;
  /** Settles when the address has been probed, with who answered. */
  probe?: Promise<string | undefined>;
}

/** A search that goes round a pool. One that fails is not repeated for a while, so a full pool refuses quickly. */
interface Cursor {
  next: number;
  restsUntil: number;
}

/** Over addresses that were never leased, and those whose leases have ended. */
interface Cursors {
  readonly unused: Cursor;
  readonly ended: Cursor;
}

export interface Seeker {
  readonly index: FleetIndex;
  readonly client: string;
  readonly isDeclared: boolean;
  /** Our own addresses on the link. */
  readonly own: readonly number[];
  /** The relay's address, which the fleet need not name and which may ignore a ping. */
  readonly relay: number;
}

/** Picks pool addresses, and holds those on offer. Offers are this node's alone; leases settle any race with another. */
export class Allocator {
  /** Oldest first. */
  readonly #offers = new Map<number, Offer>();
  readonly #offerOf = new Map<string, Offer>();
  /** Declared hosts have their own, since a pool that is full for strangers need not be full for them. */
  readonly #cursors = new Map<number, Cursors>();
  readonly #unaddressed = new WeakMap<FleetIndex, number>();
  #sweptAt = 0;

  constructor(readonly state: State, readonly clock: LeaseClock) {
    state.watch("lease", (_, lease) => {
      if (lease && isLive(lease, clock.earliest())) return;
      for (const cursors of this.#cursors.values()) cursors[lease ? "ended" : "unused"].restsUntil = 0;
    });
  }

  offerOf(client: string): Offer | undefined {
    const offer = this.#offerOf.get(client);
    return offer && offer.until > performance.now() ? offer : undefined;
  }

  hold({ client, isDeclared }: Seeker, address: number): Offer {
    const earlier = this.offerOf(client);
    this.withdraw(client);
    const taken = this.#offers.get(address);
    if (taken) this.withdraw(taken.client);
    const probe = earlier?.address === address ? earlier.probe : undefined;
    const offer = { client, address, isDeclared, until: performance.now() + DHCP_LIMITS.offerMs, probe };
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
  isFree({ index, client, isDeclared, own, relay }: Seeker, network: IndexedNetwork, address: number): boolean {
    if (index.hostWith(address) || own.includes(address) || !isUsable(network.subnet!, address)) return false;
    const offer = this.#offers.get(address);
    if (offer && offer.client !== client && offer.until > performance.now()) return false;
    if (address === relay || network.servers.includes(address)) return false;
    const lease = this.state.get("lease", formatIpv4(address));
    if (!isDeclared && lease?.client !== client) {
      if (!lease && this.state.all("lease").size >= DHCP_LIMITS.leases) return false;
      if (network.pools.some((pool) => address <= pool.last && address > pool.last - this.#kept(index, pool))) {
        return false;
      }
    }
    return !lease || isOpenTo(lease, client, this.clock.earliest());
  }

  /** Whether a further offer to this client would pass the limit. */
  isCrowded({ client, isDeclared }: Seeker): boolean {
    this.#sweep();
    return !isDeclared && this.#offers.size >= DHCP_LIMITS.offers && !this.#offerOf.has(client);
  }

  /** An address that has never been leased if there is one, so that machines which return find their own. */
  take(seeker: Seeker, network: IndexedNetwork): number | undefined {
    const mayAdd = seeker.isDeclared || this.state.all("lease").size < DHCP_LIMITS.leases;
    const hasRecord = (address: number): boolean => this.state.get("lease", formatIpv4(address)) !== undefined;
    for (const kind of mayAdd ? ["unused", "ended"] as const : ["ended"] as const) {
      for (const pool of network.pools) {
        const suits = (address: number): boolean =>
          hasRecord(address) === (kind === "ended") && this.isFree(seeker, network, address);
        const found = search(pool, this.#cursorsOf(pool, seeker.isDeclared)[kind], suits);
        if (found !== undefined) return found;
      }
    }
    return seeker.isDeclared ? this.#reclaim(seeker, network) : undefined;
  }

  /** A flood of discovers can have the whole pool on offer. A declared host then takes the oldest such offer. */
  #reclaim(seeker: Seeker, network: IndexedNetwork): number | undefined {
    for (const offer of this.#offers.values()) {
      if (
        offer.isDeclared || !network.pools.some(({ first, last }) => offer.address >= first && offer.address <= last)
      ) continue;
      this.withdraw(offer.client);
      if (this.isFree(seeker, network, offer.address)) return offer.address;
    }
  }

  /** How many addresses at the end of a pool no stranger may take. */
  #kept(index: FleetIndex, { first, last }: Pool): number {
    let hosts = this.#unaddressed.get(index);
    if (hosts === undefined) {
      this.#unaddressed.set(index, hosts = index.hosts().reduce((count, { host }) => count + Number(!host.ip), 0));
    }
    return Math.min(hosts, Math.floor((last - first + 1) * DHCP_LIMITS.keptShare));
  }

  #cursorsOf({ first, last }: Pool, isDeclared: boolean): Cursors {
    const key = isDeclared ? -first : first;
    let cursors = this.#cursors.get(key);
    if (!cursors) {
      // Nodes that share a store start at different places, so that they seldom offer the same address.
      const next = first + (this.state.database.isShared ? Math.floor(Math.random() * (last - first + 1)) : 0);
      this.#cursors.set(key, cursors = { unused: { next, restsUntil: 0 }, ended: { next, restsUntil: 0 } });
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

/** Whether a lease record leaves its address to this client. */
export function isOpenTo(lease: Lease | undefined, client: string, now: number = Date.now()): boolean {
  return !lease || !isLive(lease, now) || lease.client === client && !lease.conflict;
}

function search({ first, last }: Pool, cursor: Cursor, suits: (address: number) => boolean): number | undefined {
  const start = performance.now();
  if (start < cursor.restsUntil) return undefined;
  for (let left = Math.min(last - first + 1, MAX_SEARCH); left > 0; left--) {
    if (cursor.next > last) cursor.next = first;
    if (suits(cursor.next++)) return cursor.next - 1;
  }
  // Resting a hundred times as long as the search took keeps a full pool to a hundredth of our time.
  const now = performance.now();
  cursor.restsUntil = now - start < 1 ? 0 : now + (now - start) * 100;
}
