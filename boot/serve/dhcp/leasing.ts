import { type IndexedNetwork, inPool } from "../../../infra/network.ts";
import type { Lease } from "../../../infra/store/mod.ts";
import { turn } from "../../../mod/collections/turns.ts";
import { formatIpv4, ipv4, parseIpv4 } from "../../../mod/net/ipv4.ts";
import type { Emitter } from "../../state/events/event.ts";
import { type LeaseNeeds, LeaseRules, storeRefusal } from "../dhcp_common/lease_rules.ts";
import { DHCP_LIMITS, UNFINISHED } from "../dhcp_common/limits.ts";
import { Allocator } from "./allocator.ts";
import { networkAt, type Request4 } from "./exchange.ts";
import { Reservations } from "./reservations.ts";
import { type Probe, Scout } from "./scout.ts";

const PROBES_PER_DISCOVER = 5;

/** Why a client does not get an address. */
export interface Denial {
  readonly reason: string;
  /** We have no record of the client, but another server may. RFC 2131 then asks for silence rather than a NAK. */
  readonly isUnknown?: boolean;
}

/** Who gets which IPv4 address. */
export class Leasing {
  readonly rules: LeaseRules;
  readonly allocator: Allocator;
  readonly #reservations: Reservations;
  readonly #scouts = new WeakMap<IndexedNetwork, Scout>();

  constructor(readonly needs: LeaseNeeds & { readonly events: Emitter }) {
    this.rules = new LeaseRules(needs);
    this.allocator = new Allocator(needs.state, this.rules);
    this.#reservations = new Reservations(needs.leases);
  }

  /** The network that a client will most likely be on, before it has been given an address. */
  homeOf(request: Request4, requested: number | undefined): IndexedNetwork {
    const { networks, client } = request;
    if (networks.length === 1) return networks[0];
    const known = [
      requested,
      this.#reservation(request),
      this.allocator.offerOf(client.mac)?.address,
      ...this.#leased(request),
    ];
    return known.map((address) => networkAt(request, address)).find(Boolean) ??
      networks.find(({ pools }) => pools.length) ?? networks[0];
  }

  /** Chooses an address, makes sure that nobody is using it, and holds it for the client. */
  async offer(request: Request4, requested: number | undefined): Promise<number | Denial> {
    if (this.needs.leases.addressesOf(request.client.mac).length > 0) {
      await this.rules.vacate(request, this.#leased(request).map(formatIpv4));
    }
    const reserved = this.#reservation(request);
    let obstacle: string | undefined;
    if (reserved !== undefined) {
      obstacle = await this.#reservations.claim(request, reserved, () => this.#probe(request, reserved));
      if (!obstacle) return reserved;
      this.#warn(request, `its reserved address ${formatIpv4(reserved)} is ${obstacle}`);
    } else if (request.host?.host.ip) {
      this.#warn(
        request,
        `its reserved address ${request.host.host.ip} is on another network than the one that it asks from`,
      );
    }
    const { mac } = request.client;
    const leased = this.#leased(request);
    const stateProblem = this.needs.state.problem;
    // Offer nothing that could not be committed, or the client might pick this node over one that can lease to it.
    if (stateProblem) {
      return leased.find((address) =>
        this.rules.secondsLeft(request, formatIpv4(address)) && this.#isFreeInPool(request, address)
      ) ??
        { reason: storeRefusal(stateProblem) };
    }
    if (leased.length === 0 && this.allocator.isCrowded(request)) {
      return { reason: `the limit of ${DHCP_LIMITS.offers} open offers to undeclared machines is reached` };
    }
    for (let tries = 0; tries < PROBES_PER_DISCOVER;) {
      const preferred = [...leased, this.allocator.offerOf(mac)?.address, requested];
      const address = preferred.find((one) => this.#isFreeInPool(request, one)) ?? this.#take(request);
      if (address === undefined) break;
      if (address === UNFINISHED) {
        await turn();
        continue;
      }
      tries++;
      const offer = this.allocator.hold(request, address);
      const text = formatIpv4(address);
      // Do not probe an address that the client has or had, since the client itself may answer.
      if (leased.includes(address)) return address;
      const user = await (offer.probe ??= this.#probeInPool(request, address));
      if (!user || user === mac) return address;
      this.#warn(
        request,
        `${text} is in use by ${user}, which has no lease for it; it stays out of the pool for an hour`,
      );
      await this.markConflict(text, mac);
    }
    const names = request.networks.map(({ name }) => name).join(", ");
    if (obstacle) return { reason: `its reserved address is ${obstacle}` };
    const hasPool = request.networks.some(({ pools }) => pools.length > 0);
    return {
      reason: hasPool
        ? `the pool of network ${names} has no address free`
        : `it has no reserved address, and network ${names} has no pool`,
    };
  }

  /** Why a client may not have the address that it requests, if it may not. */
  review(request: Request4, address: number, isRebooting: boolean): Denial | undefined {
    const { client, index } = request;
    const text = formatIpv4(address);
    if (!networkAt(request, address)) return { reason: `${text} does not belong on this network` };
    const reserved = this.#reservation(request);
    const obstacle = reserved === undefined ? undefined : this.#reservations.heldByOther(request, reserved);
    if (address === reserved) return obstacle ? { reason: `${text} is ${obstacle}` } : undefined;
    if (reserved !== undefined && !obstacle && !this.#reservations.isWithOtherCard(request, reserved)) {
      return { reason: `its reserved address is ${formatIpv4(reserved)}` };
    }
    const owner = index.hostWith(address);
    if (owner) return { reason: `${text} is reserved for host ${owner.name}` };
    const lease = this.needs.state.get("lease", text);
    if (!this.rules.isOpenTo(lease, client.mac)) return { reason: `${text} is ${describeHolder(lease!)}` };
    const leased = this.#leased(request);
    const isKnown = leased.length > 0 || this.allocator.offerOf(client.mac)?.address === address;
    if (!this.#isFreeInPool(request, address)) {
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
    request: Request4,
    address: number,
    seconds: number,
    hostname: string | undefined,
  ): Promise<number | Denial> {
    const { client } = request;
    const text = formatIpv4(address);
    const isReserved = address === this.#reservation(request);
    const lease = this.rules.newLease(request, seconds, hostname);
    const others = this.#leased(request).filter((other) => other !== address).map(formatIpv4);
    try {
      const holder = await this.rules.commit((transaction) => {
        const old = transaction.get("lease", text);
        const isOpen = this.rules.isOpenTo(old, client.mac);
        if (!isOpen && !(isReserved && this.#reservations.mayReplace(request, address, old!))) return old;
        for (const other of others) {
          if (transaction.get("lease", other)?.client === client.mac) transaction.delete("lease", other);
        }
        transaction.set("lease", text, lease);
      });
      this.allocator.withdraw(client.mac);
      return holder ? { reason: `${text} is ${describeHolder(holder)}` } : seconds;
    } catch (error) {
      // The write failed. A reservation is in the revision and a running lease is stored already, so both still hold.
      const old = this.needs.leases.holder(text);
      if (isReserved && old && old.client !== client.mac && !this.#reservations.mayReplace(request, address, old)) {
        return { reason: `${text} is ${describeHolder(old)}` };
      }
      if (isReserved) return seconds;
      const left = this.rules.secondsLeft(request, text);
      if (left > 0) return Math.min(left, seconds);
      throw error;
    }
  }

  markConflict(address: string, client: string): Promise<void> {
    this.allocator.withdraw(client);
    return this.rules.markConflict(address, client);
  }

  /** Whether we have given, or offered, this address to this client. */
  isTheirs(request: Request4, address: number): boolean {
    return this.allocator.offerOf(request.client.mac)?.address === address ||
      this.#leased(request).includes(address);
  }

  #reservation(request: Request4): number | undefined {
    const ip = request.host?.host.ip;
    return ip && networkAt(request, ipv4(ip)) ? ipv4(ip) : undefined;
  }

  #leased(request: Request4): number[] {
    return this.needs.leases.addressesOf(request.client.mac).flatMap((text) => {
      const address = parseIpv4(text);
      return networkAt(request, address) ? [address!] : [];
    });
  }

  #isFreeInPool(request: Request4, address: number | undefined): boolean {
    const network = networkAt(request, address);
    return network !== undefined && inPool(network, address!) &&
      this.allocator.isFree(request, network, address!);
  }

  #take(request: Request4): number | undefined | typeof UNFINISHED {
    for (const network of request.networks) {
      const address = this.allocator.take(request, network);
      if (address !== undefined) return address;
    }
  }

  #probeInPool(request: Request4, address: number): Probe {
    const network = networkAt(request, address)!;
    let scout = this.#scouts.get(network);
    if (!scout) this.#scouts.set(network, scout = new Scout());
    return scout.probe(address, (one) => this.#probe(request, one), (one) => this.#isFreeInPool(request, one));
  }

  #probe(request: Request4, address: number): Probe {
    if (networkAt(request, address)!.settings.probe === false) return undefined;
    const isOnLink = request.wire.addresses.some((own) => networkAt(request, own));
    return request.wire.probe(formatIpv4(address), isOnLink);
  }

  #warn({ client, host }: Request4, message: string): void {
    this.needs.events.emit({
      kind: "dhcp",
      outcome: "conflict",
      level: "warn",
      mac: client.mac,
      host: host?.name,
      message,
    });
  }
}

function describeHolder(lease: Lease): string {
  return lease.conflict ? "in use by a machine that has no lease" : `leased to ${lease.host ?? lease.client}`;
}
