import { hash } from "node:crypto";
import type { FleetIndex, NamedHost } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import { isLive, type Lease, type StateReader, StoreError } from "../../../infra/store/mod.ts";
import { listOf } from "../../../infra/values.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import { formatIpv6, ipv6 } from "../../../mod/net/ipv6.ts";
import { readAddress6 } from "../../../mod/net/ipv6_bytes.ts";
import { type Client, machineId } from "../../decide/client.ts";
import type { Core } from "../../state/core.ts";
import { isOpenTo } from "../dhcp/allocator.ts";
import { networkAt, type Wire6 } from "./exchange.ts";
import { type Pool6, poolOf } from "./pool.ts";

/** Past this many IPv6 records, an undeclared machine gets an address only in place of a lease that has ended. */
export const MAX_LEASES6 = 100_000;
const CONFLICT_MS = 3_600_000;
/** How many pool addresses are tried: `near` for one that was never leased, and `far` for any that is free. */
const SEARCH = { near: 64, far: 65_536 } as const;
const MAX_HOLDERS = 8;

/** A client, and where it is. */
export interface Applicant6 {
  readonly index: FleetIndex;
  readonly client: Client;
  readonly host: NamedHost | undefined;
  readonly networks: readonly IndexedNetwork[];
  readonly wire: Wire6;
  /** The addresses that it names. */
  readonly wishes: readonly bigint[];
}

export interface Grant {
  readonly address: bigint;
  readonly seconds: number;
}

/**
 * Who gets which IPv6 address: one for each machine, whichever of its programs asks. The search of a pool starts at a
 * hash of the machine's name, so an advertisement reserves nothing and a flood of solicits costs no memory.
 */
export class Leasing6 {
  /** The IPv6 records, the one written longest ago first. */
  readonly #records = new Set<string>();
  readonly #clientByUuid = new Map<string, string>();
  /** The DUIDs and associations that were given an address. UEFI runs two clients, and each releases on its own. */
  readonly #holders = new LruMap<string, string[]>(10_000);
  readonly #pools = new WeakMap<IndexedNetwork, Pool6 | undefined>();
  #restsUntil = 0;

  constructor(readonly core: Core, readonly maxLeases: number = MAX_LEASES6) {
    const note = (address: string, lease: Lease | undefined, old?: Lease): void => {
      if (!address.includes(":")) return;
      this.#records.delete(address);
      if (old?.uuid && this.#clientByUuid.get(old.uuid) === old.client) this.#clientByUuid.delete(old.uuid);
      if (lease) this.#records.add(address);
      if (lease?.uuid) this.#clientByUuid.set(lease.uuid, lease.client);
    };
    for (const [address, lease] of core.state.all("lease")) note(address, lease);
    core.state.watch("lease", note);
  }

  knows(uuid: string): boolean {
    return this.#clientByUuid.has(uuid);
  }

  /** The MAC of the machine that took a lease under this UUID. */
  macWith(uuid: string): string | undefined {
    return asMac(this.#clientByUuid.get(uuid));
  }

  /** The MAC of the machine that has an address, by our lease or by what we overheard. */
  macAt(address: bigint): string | undefined {
    const text = formatIpv6(address);
    return asMac(this.core.leases.holder(text)?.client ?? this.core.machines.at(text)?.id);
  }

  /** The addresses on this wire that a client holds or last held. */
  leased({ client, networks }: Applicant6): bigint[] {
    return this.core.leases.addressesOf(machineId(client)).filter((text) => text.includes(":")).map(ipv6)
      .filter((address) => networkAt(networks, address));
  }

  /** The address that a client would get now, or why there is none. */
  choose(applicant: Applicant6, records: StateReader = this.core.state): bigint | string {
    const reserved = reservation(applicant);
    const obstacle = reserved && this.#whyTaken(applicant, reserved, records);
    if (reserved && !obstacle) return reserved;
    const isCrowded = !applicant.host && this.#records.size >= this.maxLeases && !this.#oldestEnded(records);
    const known = [...this.leased(applicant), ...(isCrowded ? [] : applicant.wishes)];
    const found = known.find((address) => this.#isFree(applicant, address, records)) ??
      (isCrowded ? undefined : this.#search(applicant, records));
    if (found !== undefined) return found;
    if (obstacle) return `its reserved address is ${obstacle}`;
    if (isCrowded) return `${this.maxLeases} IPv6 leases are running, which is the most for undeclared machines`;
    const names = applicant.networks.map(({ name }) => name).join(", ");
    return applicant.networks.some(({ settings }) => settings.pool6)
      ? `the pool6 of network ${names} has no address free`
      : `it has no reserved address, and network ${names} has no pool6`;
  }

  /** Throws when the address could not become a lease, so that the client goes to a node that can give it one. */
  advertise(applicant: Applicant6, address: bigint, seconds: number): Grant {
    const stateProblem = this.core.state.problem;
    const grant = stateProblem ? this.#withoutStore(applicant, seconds) : { address, seconds };
    if (!grant) throw new StoreError(stateProblem);
    return grant;
  }

  /** Chooses again where no other request can interfere, and resolves once the lease is on disk. */
  async grant(applicant: Applicant6, seconds: number, holder: string): Promise<Grant | string> {
    const { state, database, state: { problem: stateProblem } } = this.core;
    const { client, host } = applicant;
    const id = machineId(client);
    const lease: Lease = {
      client: id,
      expires: seconds === Infinity ? null : this.core.leases.clock.latest() + seconds * 1000,
      ...(host && { host: host.name }),
      ...(client.uuid && { uuid: client.uuid }),
    };
    try {
      // Waiting for a store that is known to be down would make the client time out.
      if (database.isShared && stateProblem) throw new StoreError(stateProblem);
      const address = await state.transact((transaction) => {
        const address = this.choose(applicant, transaction);
        if (typeof address === "string") return address;
        const text = formatIpv6(address);
        const isNew = !transaction.get("lease", text);
        const ended = isNew && this.#records.size >= this.maxLeases && this.#oldestEnded(transaction);
        const own = this.leased(applicant).map(formatIpv6).filter((old) =>
          transaction.get("lease", old)?.client === id
        );
        for (const old of [...own, ...(ended ? [ended] : [])]) transaction.delete("lease", old);
        transaction.set("lease", text, lease);
        return address;
      });
      if (typeof address === "string") return address;
      const key = `${id} ${address}`;
      this.#holders.set(key, [...new Set(this.#holders.peek(key)).add(holder)].slice(-MAX_HOLDERS));
      return { address, seconds };
    } catch (error) {
      return this.#withoutStore(applicant, seconds) ?? Promise.reject(error);
    }
  }

  /** Ends a lease and keeps its record, unless another of the machine's programs still has the address. */
  async release({ client }: Applicant6, address: bigint, holder: string): Promise<"ended" | "shared"> {
    const [id, text] = [machineId(client), formatIpv6(address)];
    const others = this.#holders.peek(`${id} ${address}`)?.filter((other) => other !== holder) ?? [];
    this.#holders.set(`${id} ${address}`, others);
    if (others.length > 0) return "shared";
    await this.core.state.transact((transaction) => {
      const lease = transaction.get("lease", text);
      if (lease?.client !== id || lease.conflict || this.#runsItsTerm(lease)) return;
      transaction.set("lease", text, { ...lease, expires: this.#now });
    });
    return "ended";
  }

  /** Keeps an address that someone else is using out of the pool for a while. */
  markConflict({ client }: Applicant6, address: bigint): Promise<void> {
    const [id, text] = [machineId(client), formatIpv6(address)];
    return this.core.state.transact((transaction) => {
      const old = transaction.get("lease", text);
      if (!isOpenTo(old, id, this.#now)) return;
      const expires = Math.max(this.#now + CONFLICT_MS, old && this.#runsItsTerm(old) ? old.expires! : 0);
      transaction.set("lease", text, { client: id, expires, conflict: true });
    });
  }

  /** A reservation stands in the revision, and a running lease in the store, so neither needs a new record. */
  #withoutStore(applicant: Applicant6, seconds: number): Grant | undefined {
    const address = this.choose(applicant);
    if (typeof address === "string") return undefined;
    if (address === reservation(applicant)) return { address, seconds };
    const old = this.core.leases.holder(formatIpv6(address));
    // Another node may have ended a stranger's lease, and given the address away.
    if (this.core.database.isShared && !(old && this.#runsItsTerm(old))) return undefined;
    const left = old ? Math.floor(((old.expires ?? Infinity) - this.core.leases.clock.latest()) / 1000) : 0;
    return left > 0 ? { address, seconds: Math.min(left, seconds) } : undefined;
  }

  #search(applicant: Applicant6, records: StateReader): bigint | undefined {
    const seed = readAddress6(hash("sha256", machineId(applicant.client), "buffer"));
    const start = performance.now();
    const reach = !applicant.host && start < this.#restsUntil ? SEARCH.near : SEARCH.far;
    for (const network of applicant.networks) {
      const pool = this.#poolOf(applicant.index, network);
      if (!pool) continue;
      const { first, last, lastForStrangers } = pool;
      const size = (applicant.host ? last : lastForStrangers) - first + 1n;
      let ended: bigint | undefined;
      for (let step = 0n; step < size && step < (ended ? SEARCH.near : reach); step++) {
        const address = first + (seed + step) % size;
        const lease = records.get("lease", formatIpv6(address));
        if (lease && (ended || isLive(lease, this.#now)) || !this.#isFree(applicant, address, records)) continue;
        // One that was never leased is better, so that machines which return find their own.
        if (!lease) return address;
        ended = address;
      }
      if (ended) return ended;
    }
    // Resting a hundred times as long as the search took keeps a full pool to a hundredth of our time.
    const now = performance.now();
    if (reach === SEARCH.far && now - start >= 1) this.#restsUntil = now + (now - start) * 100;
  }

  /** A reservation that is newer than another machine's lease waits until that machine has been moved off it. */
  #whyTaken({ client, host, wire }: Applicant6, reserved: bigint, records: StateReader): string | undefined {
    if (wire.addresses.includes(reserved)) return "this server's own";
    const lease = records.get("lease", formatIpv6(reserved));
    if (!lease || lease.conflict || isOpenTo(lease, machineId(client), this.#now)) return undefined;
    const isOwn = lease.host === host!.name || listOf(host!.host.mac).includes(lease.client);
    return isOwn ? undefined : `still leased to ${lease.host ?? lease.client}`;
  }

  #isFree({ index, client, host, networks, wire }: Applicant6, address: bigint, records: StateReader): boolean {
    const network = networkAt(networks, address);
    const pool = network && this.#poolOf(index, network);
    if (!pool || address < pool.first || address > pool.last) return false;
    if (pool.holes.includes(address) || wire.addresses.includes(address)) return false;
    const [id, text] = [machineId(client), formatIpv6(address)];
    const lease = records.get("lease", text);
    const isKept = !host && address > pool.lastForStrangers && lease?.client !== id;
    return !isKept && !index.hostWith(text) && isOpenTo(lease, id, this.#now);
  }

  #poolOf(index: FleetIndex, network: IndexedNetwork): Pool6 | undefined {
    if (!this.#pools.has(network)) this.#pools.set(network, poolOf(index, network));
    return this.#pools.get(network);
  }

  get #now(): number {
    return this.core.leases.clock.earliest();
  }

  /** A node that is cut off goes on honouring a declared host's lease, so no other node may end it early. */
  #runsItsTerm({ host, expires }: Lease): boolean {
    return this.core.database.isShared && host !== undefined && expires !== null;
  }

  #oldestEnded(records: StateReader): string | undefined {
    return this.#records.values().take(1000).find((address) => {
      const lease = records.get("lease", address);
      return lease && !isLive(lease, this.#now);
    });
  }
}

export function reservation({ host, networks }: Applicant6): bigint | undefined {
  const address = host?.host.ip6 ? ipv6(host.host.ip6) : undefined;
  return address && networkAt(networks, address) ? address : undefined;
}

function asMac(id: string | undefined): string | undefined {
  return id?.includes(":") ? id : undefined;
}
