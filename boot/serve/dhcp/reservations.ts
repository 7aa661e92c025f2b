import type { Lease } from "../../../infra/store/mod.ts";
import { listOf } from "../../../infra/values.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import { formatIpv4 } from "../../../mod/net/ipv4.ts";
import type { Core } from "../../state/core.ts";
import { DHCP_LIMITS } from "./allocator.ts";
import type { Applicant } from "./exchange.ts";

/** A reserved address that has just been offered to one card. */
interface Claim extends Pick<Lease, "client" | "uuid"> {
  /** A running system asked, which may be bringing up several cards at once. */
  readonly isSystem: boolean;
  /** The card whose lease was found to be out of use. */
  readonly replaces: string | undefined;
  readonly until: number;
}

/** Which card gets a host's reserved address. It follows the card that asks, but never while another may be using it. */
export class Reservations {
  readonly #claims = new LruMap<number, Claim>(DHCP_LIMITS.offers);

  constructor(readonly core: Core) {}

  /** Why the address cannot be offered now, if it cannot. `probe` says whether anyone answers at it. */
  async claim(
    applicant: Applicant,
    address: number,
    probe: () => Promise<string | undefined> | undefined,
  ): Promise<string | undefined> {
    const { client, host } = applicant;
    const obstacle = this.heldByOther(applicant, address);
    if (obstacle) return obstacle;
    const holder = this.#holder(applicant, address);
    if (holder && !isRestarting(applicant, holder) && await probe()) {
      return `in use on ${isOwnCard(applicant, holder) ? "its" : "its former"} card ${holder.client}`;
    }
    // A card that has only just been given the address does not answer at it yet.
    const rival = this.#rival(applicant, address);
    if (rival) return `in use on its card ${rival.client}`;
    if (holder || listOf(host!.host.mac).length > 1 || host!.host.uuid) {
      const [isSystem, until] = [client.kind === "dhcp", performance.now() + DHCP_LIMITS.offerMs];
      this.#claims.set(address, { client: client.mac, uuid: client.uuid, isSystem, replaces: holder?.client, until });
    }
  }

  /** A reservation that is newer than another machine's lease waits until that machine has been moved off it. */
  heldByOther(applicant: Applicant, address: number): string | undefined {
    if (applicant.wire.addresses.includes(address)) return "this server's own";
    const lease = this.#holder(applicant, address);
    return lease && !isHosts(applicant, lease)
      ? `still leased to ${ownerOf(applicant, lease) ?? lease.host ?? lease.client}`
      : undefined;
  }

  /** Whether another card has the address, or is about to. */
  isWithOtherCard(applicant: Applicant, address: number): boolean {
    return Boolean(this.#holder(applicant, address) ?? this.#rival(applicant, address));
  }

  /** Whether a request for the address may put an end to this running lease on it. */
  mayReplace(applicant: Applicant, address: number, lease: Lease): boolean {
    if (lease.conflict || isRestarting(applicant, lease)) return true;
    const claim = this.#claimOn(address);
    return isHosts(applicant, lease) && claim?.client === applicant.client.mac && claim.replaces === lease.client;
  }

  #holder({ client }: Applicant, address: number): Lease | undefined {
    const lease = this.core.leases.holder(formatIpv4(address));
    return lease?.client === client.mac ? undefined : lease;
  }

  #rival(applicant: Applicant, address: number): Claim | undefined {
    const { kind, mac } = applicant.client;
    const claim = this.#claimOn(address);
    return kind === "dhcp" && claim?.isSystem && claim.client !== mac && isOwnCard(applicant, claim)
      ? claim
      : undefined;
  }

  #claimOn(address: number): Claim | undefined {
    const claim = this.#claims.peek(address);
    return claim && claim.until > performance.now() ? claim : undefined;
  }
}

/** The host that a card belongs to now. */
function ownerOf({ index }: Applicant, { client, uuid }: Pick<Lease, "client" | "uuid">): string | undefined {
  return (index.hostWith(client) ?? index.hostWith(uuid))?.name;
}

function isOwnCard(applicant: Applicant, card: Pick<Lease, "client" | "uuid">): boolean {
  return ownerOf(applicant, card) === applicant.host!.name;
}

/** Whether a lease is the host's own, from another of its cards or from one that is no longer declared. */
function isHosts(applicant: Applicant, lease: Lease): boolean {
  return (ownerOf(applicant, lease) ?? lease.host) === applicant.host!.name;
}

/** When a host's firmware asks, whatever ran on its other card has stopped. */
function isRestarting(applicant: Applicant, lease: Lease): boolean {
  return applicant.client.kind !== "dhcp" && isOwnCard(applicant, lease);
}
