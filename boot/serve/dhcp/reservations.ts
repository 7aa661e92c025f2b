import type { Lease } from "../../../infra/store/mod.ts";
import { listOf } from "../../../infra/values.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import { formatIpv4 } from "../../../mod/net/ipv4.ts";
import { type Leases, otherOwner } from "../../state/leases.ts";
import { DHCP_LIMITS } from "../dhcp_common/limits.ts";
import type { Request4 } from "./exchange.ts";

/** A reserved address that has just been offered to one card. */
interface Claim extends Pick<Lease, "client" | "uuid"> {
  /** The request came from a running system, which may be bringing up several cards at once. */
  readonly isSystem: boolean;
  /** The card whose lease on the address may be replaced, because a probe got no answer. */
  readonly replaces: string | undefined;
  readonly until: number;
}

/** Gives a host's reserved address to whichever of its cards asks, unless another card may still be using it. */
export class Reservations {
  readonly #claims = new LruMap<number, Claim>(DHCP_LIMITS.offers);

  constructor(readonly leases: Pick<Leases, "holder">) {}

  /** Why the address cannot be offered now, if it cannot. `probe` says whether anyone answers at it. */
  async claim(
    request: Request4,
    address: number,
    probe: () => Promise<string | undefined> | undefined,
  ): Promise<string | undefined> {
    const { client, host } = request;
    const obstacle = this.heldByOther(request, address);
    if (obstacle) return obstacle;
    const holder = this.#holder(request, address);
    if (holder && !isRestarting(request, holder) && await probe()) {
      return `in use on ${isOwnCard(request, holder) ? "its" : "its former"} card ${holder.client}`;
    }
    // A card that has only just been given the address does not answer at it yet.
    const rival = this.#rival(request, address);
    if (rival) return `in use on its card ${rival.client}`;
    if (holder || listOf(host!.host.mac).length > 1 || host!.host.uuid) {
      const [isSystem, until] = [client.kind === "dhcp", performance.now() + DHCP_LIMITS.offerMs];
      this.#claims.set(address, { client: client.mac, uuid: client.uuid, isSystem, replaces: holder?.client, until });
    }
  }

  /** If the address was leased to another machine before it was reserved, the host waits until that lease ends. */
  heldByOther(request: Request4, address: number): string | undefined {
    if (request.wire.addresses.includes(address)) return "this server's own";
    const lease = this.#holder(request, address);
    const owner = lease && otherOwner(request.index, request.host!.name, lease);
    return owner && `still leased to ${owner}`;
  }

  /** Whether another card has the address, or is about to. */
  isWithOtherCard(request: Request4, address: number): boolean {
    return Boolean(this.#holder(request, address) ?? this.#rival(request, address));
  }

  /** Whether a request for the address may put an end to this running lease on it. */
  mayReplace(request: Request4, address: number, lease: Lease): boolean {
    if (lease.conflict || isRestarting(request, lease)) return true;
    const claim = this.#claimOn(address);
    const isOwn = !otherOwner(request.index, request.host!.name, lease);
    return isOwn && claim?.client === request.client.mac && claim.replaces === lease.client;
  }

  #holder({ client }: Request4, address: number): Lease | undefined {
    const lease = this.leases.holder(formatIpv4(address));
    return lease?.client === client.mac ? undefined : lease;
  }

  #rival(request: Request4, address: number): Claim | undefined {
    const { kind, mac } = request.client;
    const claim = this.#claimOn(address);
    return kind === "dhcp" && claim?.isSystem && claim.client !== mac && isOwnCard(request, claim) ? claim : undefined;
  }

  #claimOn(address: number): Claim | undefined {
    const claim = this.#claims.peek(address);
    return claim && claim.until > performance.now() ? claim : undefined;
  }
}

/** Whether the fleet declares this card as one of the requesting host's. */
function isOwnCard({ index, host }: Request4, { client, uuid }: Pick<Lease, "client" | "uuid">): boolean {
  return index.hostOf({ mac: client, uuid })?.name === host!.name;
}

/** A request from a host's firmware means that the machine has restarted, so its other card is not using the address. */
function isRestarting(request: Request4, lease: Lease): boolean {
  return request.client.kind !== "dhcp" && isOwnCard(request, lease);
}
