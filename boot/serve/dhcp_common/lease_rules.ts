import type { IndexedNetwork } from "../../../infra/network.ts";
import { isLive, type Lease, type State, StoreError, type Transaction } from "../../../infra/store/mod.ts";
import { parseIpv4 } from "../../../mod/net/ipv4.ts";
import { seconds } from "../../../mod/text/duration.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import { machineId } from "../../decide/client.ts";
import type { Subject } from "../../decide/subject.ts";
import type { Leases } from "../../state/leases.ts";
import type { DhcpRequest } from "./request.ts";

const DEFAULT_LEASE_SECONDS = 12 * 3600;
const CONFLICT_MS = 3_600_000;
const MAX_HOSTNAME = 63;

export interface LeaseNeeds {
  readonly state: Pick<State, "get" | "all" | "watch" | "transact" | "problem" | "isShared">;
  readonly leases: Pick<Leases, "clock" | "holder" | "addressesOf" | "ipv6">;
}

/** The rules for lease records that are the same for DHCPv4 and DHCPv6. Addresses are text, as in the store. */
export class LeaseRules {
  readonly #state: LeaseNeeds["state"];
  readonly #leases: LeaseNeeds["leases"];

  constructor({ state, leases }: LeaseNeeds) {
    this.#state = state;
    this.#leases = leases;
  }

  /** The time by which leases end. */
  get now(): number {
    return this.#leases.clock.earliest();
  }

  /** Whether an address with this record may go to this client: it has no running lease, or the client's own. */
  isOpenTo(lease: Lease | undefined, client: string): boolean {
    return !lease || !isLive(lease, this.now) || lease.client === client && !lease.conflict;
  }

  /** Why `bootClientsOnly` leaves this request unanswered, if it does. A machine that has had a lease is answered. */
  whyUnwanted({ client }: DhcpRequest, { name, settings }: IndexedNetwork): string | undefined {
    const isUnwanted = settings.bootClientsOnly && client.kind === "dhcp" &&
      this.#leases.addressesOf(machineId(client)).length === 0;
    return isUnwanted ? `network ${name} answers only boot clients` : undefined;
  }

  /** The record of a lease that starts now. */
  newLease({ client, host }: DhcpRequest, seconds: number, hostname?: string): Lease {
    const lease: { -readonly [K in keyof Lease]: Lease[K] } = {
      client: machineId(client),
      expires: seconds === Infinity ? null : this.#leases.clock.latest() + seconds * 1000,
    };
    if (host) lease.host = host.name;
    if (hostname) lease.hostname = hostname.slice(0, MAX_HOSTNAME);
    if (client.uuid) lease.uuid = client.uuid;
    return lease;
  }

  /** Commits a grant. It fails at once if a shared store is known to be down, or the client would time out waiting. */
  commit<T>(change: (transaction: Transaction) => T): Promise<T> {
    const problem = this.#state.isShared ? this.#state.problem : undefined;
    return problem ? Promise.reject(new StoreError(problem)) : this.#state.transact(change);
  }

  /**
   * How many seconds of a client's stored lease it may still be given while the store cannot be written; 0 for none.
   * After a clock jump this goes by the later clock, so that the client stops before the lease ends by either.
   */
  secondsLeft({ client }: DhcpRequest, address: string): number {
    const lease = this.#leases.holder(address);
    if (lease?.client !== machineId(client)) return 0;
    // On a shared store, another node may have ended an undeclared machine's lease and given the address away.
    if (this.#state.isShared && !this.#cannotEndEarly(lease)) return 0;
    return Math.max(0, Math.floor(((lease.expires ?? Infinity) - this.#leases.clock.latest()) / 1000));
  }

  /** Ends a lease and keeps its record. Gives whether the client held it. */
  release(address: string, client: string): Promise<boolean> {
    return this.#state.transact((transaction) => {
      const lease = transaction.get("lease", address);
      if (lease?.client !== client || lease.conflict) return false;
      if (!this.#cannotEndEarly(lease)) transaction.set("lease", address, { ...lease, expires: this.now });
      return true;
    });
  }

  /** Keeps an address that another machine is using out of the pool for an hour. */
  markConflict(address: string, client: string): Promise<void> {
    return this.#state.transact((transaction) => {
      const old = transaction.get("lease", address);
      if (!this.isOpenTo(old, client)) return;
      const expires = Math.max(this.now + CONFLICT_MS, old && this.#cannotEndEarly(old) ? old.expires! : 0);
      transaction.set("lease", address, { client, expires, conflict: true });
    });
  }

  /**
   * A client that sends a discover or a solicit has stopped using its `leased` addresses. This ends its lease on any
   * that is reserved for another host, even if it then gets no offer. Otherwise two hosts whose addresses were swapped
   * would each wait for the other's lease to end.
   */
  async vacate({ index, client, host }: DhcpRequest, leased: readonly string[]): Promise<void> {
    const addresses = leased.filter((address) => {
      const owner = index.hostWith(parseIpv4(address) ?? address);
      return owner !== undefined && owner.name !== host?.name;
    });
    if (addresses.length === 0 || this.#state.problem) return;
    await this.#state.transact((transaction) => {
      for (const address of addresses) {
        const lease = transaction.get("lease", address);
        if (lease?.client === machineId(client) && !lease.conflict) transaction.delete("lease", address);
      }
    });
  }

  /** A node that is cut off from a shared store goes on honouring a declared host's lease, so no node may shorten it. */
  #cannotEndEarly({ host, expires }: Lease): boolean {
    return this.#state.isShared && host !== undefined && expires !== null;
  }
}

export function leaseSeconds({ settings }: Subject): number {
  return Math.ceil(seconds(settings.leaseTime, DEFAULT_LEASE_SECONDS));
}

/** Why no lease is granted while the store has this problem. */
export function storeRefusal(problem: string): string {
  return `lease not granted: cannot write to the store: ${problem}`;
}

/** What to report when answering a request has thrown. */
export function describeFailure(error: unknown): string {
  return error instanceof StoreError ? storeRefusal(error.message) : `could not answer: ${messageOf(error)}`;
}
