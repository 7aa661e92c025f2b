import { type IndexedNetwork, inPool } from "../../../infra/network.ts";
import { type Lease, StoreError } from "../../../infra/store/mod.ts";
import { formatIpv4, inSubnet, ipv4, parseIpv4 } from "../../../mod/net/ipv4.ts";
import type { Core } from "../../state/core.ts";
import { Allocator, DHCP_LIMITS, isOpenTo, type Seeker } from "./allocator.ts";
import type { Applicant } from "./exchange.ts";
import { Reservations } from "./reservations.ts";
import { type Probe, Scout } from "./scout.ts";

const CONFLICT_MS = 3_600_000;
const PROBES_PER_DISCOVER = 5;

/** A reason why not. */
export interface Denial {
  readonly reason: string;
  /** We know nothing of the client, so another server may. RFC 2131 then asks for silence rather than a NAK. */
  readonly isUnknown?: boolean;
}

/** Who gets which IPv4 address. */
export class Leasing {
  readonly allocator: Allocator;
  readonly #reservations: Reservations;
  readonly #scouts = new WeakMap<IndexedNetwork, Scout>();

  constructor(readonly core: Core) {
    this.allocator = new Allocator(core.state, core.leases.clock);
    this.#reservations = new Reservations(core);
  }

  get #now(): number {
    return this.core.leases.clock.earliest();
  }

  /** The network that a client will most likely be on, before it has been given an address. */
  homeOf(applicant: Applicant, requested: number | undefined): IndexedNetwork {
    const { networks, client } = applicant;
    if (networks.length === 1) return networks[0];
    const known = [
      requested,
      this.#reservation(applicant),
      this.allocator.offerOf(client.mac)?.address,
      ...this.#leased(applicant),
    ];
    return known.map((address) => networkAt(applicant, address)).find(Boolean) ??
      networks.find(({ pools }) => pools.length) ?? networks[0];
  }

  /** Chooses an address, makes sure that nobody is using it, and holds it for the client. */
  async offer(applicant: Applicant, requested: number | undefined): Promise<number | Denial> {
    if (this.core.leases.addressesOf(applicant.client.mac).length > 0) await this.#vacate(applicant);
    const reserved = this.#reservation(applicant);
    let obstacle: string | undefined;
    if (reserved !== undefined) {
      obstacle = await this.#reservations.claim(applicant, reserved, () => this.#probe(applicant, reserved));
      if (!obstacle) return reserved;
      this.#warn(applicant, `its reserved address ${formatIpv4(reserved)} is ${obstacle}`);
    } else if (applicant.host?.host.ip) {
      this.#warn(
        applicant,
        `its reserved address ${applicant.host.host.ip} is on another network than the one that it asks from`,
      );
    }
    const seeker = seekerOf(applicant);
    const leased = this.#leased(applicant);
    const stateProblem = this.core.state.problem;
    // An offer that cannot become a lease would draw the client away from a node that can give it one.
    if (stateProblem) {
      return leased.find((address) =>
        this.#secondsLeft(applicant, address) && this.#isFreeInPool(applicant, address)
      ) ??
        { reason: `no lease is granted that cannot be recorded: ${stateProblem}` };
    }
    if (leased.length === 0 && this.allocator.isCrowded(seeker)) {
      return { reason: `the limit of ${DHCP_LIMITS.offers} open offers to undeclared machines is reached` };
    }
    for (let tries = 0; tries < PROBES_PER_DISCOVER; tries++) {
      const wishes = [...leased, this.allocator.offerOf(seeker.client)?.address, requested];
      const address = wishes.find((wish) => this.#isFreeInPool(applicant, wish)) ?? this.#take(applicant);
      if (address === undefined) break;
      const offer = this.allocator.hold(seeker, address);
      const text = formatIpv4(address);
      // A client may well answer at the address that it has, or had.
      if (leased.includes(address)) return address;
      const user = await (offer.probe ??= this.#probeInPool(applicant, address));
      if (!user || user === seeker.client) return address;
      this.#warn(
        applicant,
        `${text} is in use by ${user}, which has no lease for it; it stays out of the pool for an hour`,
      );
      await this.markConflict(text, seeker.client);
    }
    const names = applicant.networks.map(({ name }) => name).join(", ");
    if (obstacle) return { reason: `its reserved address is ${obstacle}` };
    const hasPool = applicant.networks.some(({ pools }) => pools.length > 0);
    return {
      reason: hasPool
        ? `the pool of network ${names} has no address free`
        : `it has no reserved address, and network ${names} has no pool`,
    };
  }

  /** Why a client may not have the address that it requests, if it may not. */
  review(applicant: Applicant, address: number, isRebooting: boolean): Denial | undefined {
    const { client, index } = applicant;
    const text = formatIpv4(address);
    if (!networkAt(applicant, address)) return { reason: `${text} does not belong on this network` };
    const reserved = this.#reservation(applicant);
    const obstacle = reserved === undefined ? undefined : this.#reservations.heldByOther(applicant, reserved);
    if (address === reserved) return obstacle ? { reason: `${text} is ${obstacle}` } : undefined;
    if (reserved !== undefined && !obstacle && !this.#reservations.isWithOtherCard(applicant, reserved)) {
      return { reason: `its reserved address is ${formatIpv4(reserved)}` };
    }
    const owner = index.hostWith(address);
    if (owner) return { reason: `${text} is reserved for host ${owner.name}` };
    const lease = this.core.state.get("lease", text);
    if (!isOpenTo(lease, client.mac, this.#now)) return { reason: `${text} is ${describeHolder(lease!)}` };
    const leased = this.#leased(applicant);
    const isKnown = leased.length > 0 || this.allocator.offerOf(client.mac)?.address === address;
    if (!this.#isFreeInPool(applicant, address)) {
      return { reason: `${text} is not a free address of the pool`, isUnknown: !isKnown };
    }
    if (!isRebooting || leased.includes(address)) return undefined;
    return {
      reason: isKnown ? `it was last given another address than ${text}` : `we have no record of it at ${text}`,
      isUnknown: !isKnown,
    };
  }

  /** Records a lease, and gives its length in seconds once it is on disk. */
  async grant(
    applicant: Applicant,
    address: number,
    seconds: number,
    hostname: string | undefined,
  ): Promise<number | Denial> {
    const { client, host } = applicant;
    const { state, database } = this.core;
    const text = formatIpv4(address);
    const isReserved = address === this.#reservation(applicant);
    const lease: { -readonly [K in keyof Lease]: Lease[K] } = {
      client: client.mac,
      expires: seconds === Infinity ? null : this.core.leases.clock.latest() + seconds * 1000,
    };
    if (host) lease.host = host.name;
    if (hostname) lease.hostname = hostname.slice(0, 63);
    if (client.uuid) lease.uuid = client.uuid;
    const others = this.#leased(applicant).filter((other) => other !== address).map(formatIpv4);
    try {
      // Waiting for a store that is known to be down would make the client time out.
      if (database.isShared && this.core.state.problem) throw new StoreError(this.core.state.problem);
      const holder = await state.transact((transaction) => {
        const old = transaction.get("lease", text);
        const isOpen = isOpenTo(old, client.mac, this.#now);
        if (!isOpen && !(isReserved && this.#reservations.mayReplace(applicant, address, old!))) return old;
        for (const other of others) {
          if (transaction.get("lease", other)?.client === client.mac) transaction.delete("lease", other);
        }
        transaction.set("lease", text, lease);
      });
      this.allocator.withdraw(client.mac);
      return holder ? { reason: `${text} is ${describeHolder(holder)}` } : seconds;
    } catch (error) {
      // A reservation stands in the revision, and a running lease in the store, so neither needs a new record.
      const old = this.core.leases.holder(text);
      if (isReserved && old && old.client !== client.mac && !this.#reservations.mayReplace(applicant, address, old)) {
        return { reason: `${text} is ${describeHolder(old)}` };
      }
      if (isReserved) return seconds;
      const left = this.#secondsLeft(applicant, address);
      if (left > 0) return Math.min(left, seconds);
      throw error;
    }
  }

  /** Ends a lease and keeps its record. Gives whether the client held it. */
  release(address: string, client: string): Promise<boolean> {
    return this.core.state.transact((transaction) => {
      const lease = transaction.get("lease", address);
      if (lease?.client !== client || lease.conflict) return false;
      if (!this.#runsItsTerm(lease)) transaction.set("lease", address, { ...lease, expires: this.#now });
      return true;
    });
  }

  /** Keeps an address that someone else is using out of the pool for a while. */
  markConflict(address: string, client: string): Promise<void> {
    this.allocator.withdraw(client);
    return this.core.state.transact((transaction) => {
      const old = transaction.get("lease", address);
      if (!isOpenTo(old, client, this.#now)) return;
      const expires = Math.max(this.#now + CONFLICT_MS, old && this.#runsItsTerm(old) ? old.expires ?? 0 : 0);
      transaction.set("lease", address, { client, expires, conflict: true });
    });
  }

  /** Whether we have given, or offered, this address to this client. */
  isTheirs(applicant: Applicant, address: number): boolean {
    return this.allocator.offerOf(applicant.client.mac)?.address === address ||
      this.#leased(applicant).includes(address);
  }

  /** A node that is cut off goes on honouring a declared host's lease, so no other node may end it early. */
  #runsItsTerm({ host, expires }: Lease): boolean {
    return this.core.database.isShared && host !== undefined && expires !== null;
  }

  /** What remains of the client's lease, as far as it can be relied on without the store. */
  #secondsLeft({ client }: Applicant, address: number): number {
    const lease = this.core.leases.holder(formatIpv4(address));
    if (lease?.client !== client.mac || this.core.database.isShared && !this.#runsItsTerm(lease)) return 0;
    return Math.max(0, Math.floor(((lease.expires ?? Infinity) - this.#now) / 1000));
  }

  #reservation(applicant: Applicant): number | undefined {
    const ip = applicant.host?.host.ip;
    return ip && networkAt(applicant, ipv4(ip)) ? ipv4(ip) : undefined;
  }

  #leased(applicant: Applicant): number[] {
    return this.core.leases.addressesOf(applicant.client.mac).flatMap((text) => {
      const address = parseIpv4(text);
      return networkAt(applicant, address) ? [address!] : [];
    });
  }

  #isFreeInPool(applicant: Applicant, address: number | undefined): boolean {
    const network = networkAt(applicant, address);
    return network !== undefined && inPool(network, address!) &&
      this.allocator.isFree(seekerOf(applicant), network, address!);
  }

  #take(applicant: Applicant): number | undefined {
    for (const network of applicant.networks) {
      const address = this.allocator.take(seekerOf(applicant), network);
      if (address !== undefined) return address;
    }
  }

  /**
   * A client that discovers has let go of what it had. Where that is now another host's address, its lease ends even if
   * it gets no offer, or two hosts whose addresses were swapped would each wait for the other.
   */
  async #vacate(applicant: Applicant): Promise<void> {
    const { index, client, host } = applicant;
    const due = this.#leased(applicant).filter((address) => {
      const owner = index.hostWith(address);
      return owner && owner.name !== host?.name;
    }).map(formatIpv4);
    if (due.length === 0 || this.core.state.problem) return;
    await this.core.state.transact((transaction) => {
      for (const text of due) {
        const lease = transaction.get("lease", text);
        if (lease?.client === client.mac && !lease.conflict) transaction.delete("lease", text);
      }
    });
  }

  #probeInPool(applicant: Applicant, address: number): Probe {
    const network = networkAt(applicant, address)!;
    let scout = this.#scouts.get(network);
    if (!scout) this.#scouts.set(network, scout = new Scout());
    return scout.probe(address, (one) => this.#probe(applicant, one), (one) => this.#isFreeInPool(applicant, one));
  }

  #probe(applicant: Applicant, address: number): Probe {
    if (networkAt(applicant, address)!.settings.probe === false) return undefined;
    const isOnLink = applicant.wire.addresses.some((own) => networkAt(applicant, own));
    return applicant.wire.probe(formatIpv4(address), isOnLink);
  }

  #warn({ client, host }: Applicant, message: string): void {
    this.core.events.emit({
      kind: "dhcp",
      outcome: "conflict",
      level: "warn",
      mac: client.mac,
      host: host?.name,
      message,
    });
  }
}

export function networkAt(
  { networks }: Pick<Applicant, "networks">,
  address: number | undefined,
): IndexedNetwork | undefined {
  if (address === undefined) return undefined;
  for (const network of networks) if (inSubnet(network.subnet!, address)) return network;
}

function seekerOf({ index, client, host, wire, relay }: Applicant): Seeker {
  return { index, client: client.mac, isDeclared: host !== undefined, own: wire.addresses, relay };
}

function describeHolder(lease: Lease): string {
  return lease.conflict ? "in use by a machine that has no lease" : `leased to ${lease.host ?? lease.client}`;
}
