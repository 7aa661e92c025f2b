import { hash } from "node:crypto";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import { isLive, type StateReader } from "../../../infra/store/mod.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import { Serial } from "../../../mod/collections/serial.ts";
import { turn } from "../../../mod/collections/turns.ts";
import { formatIpv6, ipv6 } from "../../../mod/net/ipv6.ts";
import { readAddress6 } from "../../../mod/net/ipv6_bytes.ts";
import { machineId } from "../../decide/client.ts";
import { otherOwner } from "../../state/leases.ts";
import { type LeaseNeeds, LeaseRules, storeRefusal } from "../dhcp_common/lease_rules.ts";
import { DHCP_LIMITS, nextSearchAt, SEARCH_STEP_MS, UNFINISHED } from "../dhcp_common/limits.ts";
import { networkAt, type Request6 } from "./exchange.ts";
import { type Pool6, poolOf } from "./pool.ts";

/** How many pool addresses are tried: `near` for one that was never leased, and `far` for any that is free. */
const SEARCH = { near: 64, far: 65_536 } as const;
const MAX_HOLDERS = 8;

/** How far a request's long search has come. */
interface Progress {
  /** The position of the network that it has reached, and how many addresses it has passed there. */
  readonly place: number;
  readonly step: bigint;
  readonly spentMs: number;
}

const START: Progress = { place: 0, step: 0n, spentMs: 0 };

export interface Grant {
  readonly address: bigint;
  readonly seconds: number;
}

/**
 * Who gets which IPv6 address: one for each machine, whether its firmware, loader or system asks. The search of a
 * pool starts at a hash of the machine's MAC or UUID. So an advertised address need not be held for the request, and a
 * flood of solicits costs no memory.
 */
export class Leasing6 {
  readonly rules: LeaseRules;
  /** The DUIDs and associations that were given an address. UEFI runs two clients, and each releases on its own. */
  readonly #holders = new LruMap<string, string[]>(10_000);
  readonly #pools = new WeakMap<IndexedNetwork, Pool6 | undefined>();
  readonly #progress = new WeakMap<Request6, Progress>();
  /** One at a time, so that the first to fail spares the others their search. */
  readonly #longSearches = new Serial();
  #restsUntil = 0;

  constructor(readonly needs: LeaseNeeds, readonly maxLeases: number = DHCP_LIMITS.leases6) {
    this.rules = new LeaseRules(needs);
  }

  /** The addresses on this link that a client holds or last held. */
  leased({ client, networks }: Request6): bigint[] {
    return this.needs.leases.addressesOf(machineId(client)).filter((text) => text.includes(":")).map(ipv6)
      .filter((address) => networkAt(networks, address));
  }

  /** The address that a client would get now, or why there is none. */
  choose(request: Request6): bigint | string | Promise<bigint | string> {
    const chosen = this.#choose(request);
    return chosen !== UNFINISHED ? chosen : this.#longSearches.run(async () => {
      while (true) {
        await turn();
        const chosen = this.#choose(request);
        if (chosen !== UNFINISHED) return chosen;
      }
    });
  }

  #choose(request: Request6, records: StateReader = this.needs.state): bigint | string | typeof UNFINISHED {
    const reserved = reservation(request);
    const obstacle = reserved && this.#whyTaken(request, reserved, records);
    if (reserved && !obstacle) return reserved;
    const isCrowded = !request.host && this.#records.size >= this.maxLeases && !this.#oldestEnded(records);
    const known = [...this.leased(request), ...(isCrowded ? [] : request.wishes)];
    const found = known.find((address) => this.#isFree(request, address, records)) ??
      (isCrowded ? undefined : this.#search(request, records));
    if (found !== undefined) return found;
    if (obstacle) return `its reserved address is ${obstacle}`;
    if (isCrowded) return `${this.maxLeases} IPv6 leases are running, which is the most for undeclared machines`;
    const names = request.networks.map(({ name }) => name).join(", ");
    return request.networks.some(({ settings }) => settings.pool6)
      ? `the pool6 of network ${names} has no address free`
      : `it has no reserved address, and network ${names} has no pool6`;
  }

  /** Advertise nothing that could not be committed, or the client might pick this node over one that can lease to it. */
  whyNotAdvertised(request: Request6, address: bigint): string | undefined {
    const { problem } = this.needs.state;
    return problem && !this.#withoutStore(request, address, Infinity) ? storeRefusal(problem) : undefined;
  }

  advertise(request: Request6, address: bigint, seconds: number): Grant {
    return this.needs.state.problem && this.#withoutStore(request, address, seconds) || { address, seconds };
  }

  /** Chooses again inside the transaction, where no other request can interfere. Resolves once the lease is on disk. */
  async grant(request: Request6, seconds: number, holder: string): Promise<Grant | string> {
    const lease = this.rules.newLease(request, seconds);
    const id = lease.client;
    try {
      const address = await this.rules.commit((transaction) => {
        const address = this.#choose(request, transaction);
        if (typeof address !== "bigint") return address;
        const text = formatIpv6(address);
        const isNew = !transaction.get("lease", text);
        const ended = isNew && this.#records.size >= this.maxLeases && this.#oldestEnded(transaction);
        const own = this.leased(request).map(formatIpv6).filter((old) => transaction.get("lease", old)?.client === id);
        for (const old of [...own, ...(ended ? [ended] : [])]) transaction.delete("lease", old);
        transaction.set("lease", text, lease);
        return address;
      });
      if (address === UNFINISHED) {
        // Another client took the address, and a transaction cannot pause for the rest of the search.
        const next = await this.choose(request);
        return typeof next === "string" ? next : await this.grant(request, seconds, holder);
      }
      if (typeof address === "string") return address;
      const key = `${id} ${address}`;
      this.#holders.set(key, [...new Set(this.#holders.peek(key)).add(holder)].slice(-MAX_HOLDERS));
      return { address, seconds };
    } catch (error) {
      const address = this.#choose(request);
      return typeof address === "bigint" && this.#withoutStore(request, address, seconds) || Promise.reject(error);
    }
  }

  /** Ends a lease and keeps its record, unless another DHCP client on the machine still has the address. */
  async release({ client }: Request6, address: bigint, holder: string): Promise<"ended" | "shared"> {
    const [id, text] = [machineId(client), formatIpv6(address)];
    const others = this.#holders.peek(`${id} ${address}`)?.filter((other) => other !== holder) ?? [];
    this.#holders.set(`${id} ${address}`, others);
    if (others.length > 0) return "shared";
    await this.rules.release(text, id);
    return "ended";
  }

  /** A reservation is in the revision and a running lease is stored already, so neither needs a write to the store. */
  #withoutStore(request: Request6, address: bigint, seconds: number): Grant | undefined {
    if (address === reservation(request)) return { address, seconds };
    const left = this.rules.secondsLeft(request, formatIpv6(address));
    return left > 0 ? { address, seconds: Math.min(left, seconds) } : undefined;
  }

  #search(request: Request6, records: StateReader): bigint | undefined | typeof UNFINISHED {
    const seed = readAddress6(hash("sha256", machineId(request.client), "buffer"));
    const start = performance.now();
    const reach = !request.host && start < this.#restsUntil ? SEARCH.near : SEARCH.far;
    const before = this.#progress.get(request) ?? START;
    for (let { place, step } = before; place < request.networks.length; place++, step = 0n) {
      const pool = this.#poolOf(request.index, request.networks[place]);
      if (!pool) continue;
      const { first, last, lastForUndeclared } = pool;
      const size = (request.host ? last : lastForUndeclared) - first + 1n;
      let ended: bigint | undefined;
      for (let tried = 0; step < size && step < (ended ? SEARCH.near : reach); step++) {
        if (++tried > SEARCH.near && performance.now() - start > SEARCH_STEP_MS) {
          this.#progress.set(request, { place, step, spentMs: before.spentMs + performance.now() - start });
          return UNFINISHED;
        }
        const address = first + (seed + step) % size;
        const lease = records.get("lease", formatIpv6(address));
        if (lease && (ended || isLive(lease, this.rules.now)) || !this.#isFree(request, address, records)) continue;
        // Prefer an address that was never leased, so that a machine which comes back finds its old one free.
        if (!lease) return address;
        ended = address;
      }
      if (ended) return ended;
    }
    const tookMs = before.spentMs + performance.now() - start;
    if (reach === SEARCH.far) this.#restsUntil = Math.max(this.#restsUntil, nextSearchAt(tookMs));
  }

  /** If the address was leased to another machine before it was reserved, the host waits until that lease ends. */
  #whyTaken({ index, client, host, wire }: Request6, reserved: bigint, records: StateReader): string | undefined {
    if (wire.addresses.includes(reserved)) return "this server's own";
    const lease = records.get("lease", formatIpv6(reserved));
    if (!lease || lease.conflict || this.rules.isOpenTo(lease, machineId(client))) return undefined;
    const owner = otherOwner(index, host!.name, lease);
    return owner && `still leased to ${owner}`;
  }

  #isFree({ index, client, host, networks, wire }: Request6, address: bigint, records: StateReader): boolean {
    const network = networkAt(networks, address);
    const pool = network && this.#poolOf(index, network);
    if (!pool || address < pool.first || address > pool.last) return false;
    if (pool.holes.includes(address) || wire.addresses.includes(address)) return false;
    const [id, text] = [machineId(client), formatIpv6(address)];
    const lease = records.get("lease", text);
    const isKept = !host && address > pool.lastForUndeclared && lease?.client !== id;
    return !isKept && !index.hostWith(text) && this.rules.isOpenTo(lease, id);
  }

  #poolOf(index: FleetIndex, network: IndexedNetwork): Pool6 | undefined {
    if (!this.#pools.has(network)) this.#pools.set(network, poolOf(index, network));
    return this.#pools.get(network);
  }

  get #records(): ReadonlySet<string> {
    return this.needs.leases.ipv6.addresses;
  }

  #oldestEnded(records: StateReader): string | undefined {
    return this.#records.values().take(1000).find((address) => {
      const lease = records.get("lease", address);
      return lease && !isLive(lease, this.rules.now);
    });
  }
}

export function reservation({ host, networks }: Request6): bigint | undefined {
  const address = host?.host.ip6 ? ipv6(host.host.ip6) : undefined;
  return address && networkAt(networks, address) ? address : undefined;
}
