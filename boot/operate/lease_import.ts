import { isLive, type State, type Transaction } from "../../infra/store/mod.ts";
import { formatIpv4, parseIpv4 } from "../../mod/net/ipv4.ts";
import { parseMac } from "../../mod/net/mac.ts";
import type { Leases } from "../state/leases.ts";
import type { FleetInForce } from "../state/live_fleet.ts";
import type { LeaseImport, NewLease } from "./control.ts";

const AT_ONCE = 2000;

export interface ImportNeeds {
  readonly fleets: FleetInForce;
  readonly state: Pick<State, "transact">;
  readonly leases: Pick<Leases, "clock">;
}

export async function importLeases(needs: ImportNeeds, leases: readonly NewLease[]): Promise<LeaseImport> {
  const skipped: LeaseImport["skipped"][number][] = [];
  for (let at = 0; at < leases.length; at += AT_ONCE) {
    const some = leases.slice(at, at + AT_ONCE);
    const reasons = await Promise.all(
      some.map((lease) => needs.state.transact((transaction) => record(needs, transaction, lease))),
    );
    some.forEach(({ address, mac }, place) => reasons[place] && skipped.push({ address, mac, reason: reasons[place] }));
  }
  return { imported: leases.length - skipped.length, skipped };
}

/** Stores one lease, or returns why not. One outside every network is stored too: the fleet may be applied later. */
function record(
  { fleets: { current }, leases }: ImportNeeds,
  transaction: Transaction,
  given: NewLease,
): string | undefined {
  const [number, mac] = [parseIpv4(given.address), parseMac(given.mac)];
  if (number === undefined) return "it is not an IPv4 address";
  if (!mac) return "its MAC address is not valid";
  const address = formatIpv4(number);
  const now = leases.clock.earliest();
  const host = current.hostWith(mac)?.name;
  const lease = { client: mac, expires: given.expires, ...host && { host } };
  if (!isLive(lease, now)) return "it has ended";
  const old = transaction.get("lease", address);
  if (old && isLive(old, now) && !old.conflict) {
    if (old.client !== mac) return `it is leased to ${old.host ?? old.client} here`;
    if ((old.expires ?? Infinity) >= (given.expires ?? Infinity)) return "the machine holds it here already";
  }
  // The lease is stored even if the address is reserved for another host, which then waits for the lease to end.
  const hostname = given.hostname?.slice(0, 63);
  transaction.set("lease", address, {
    ...old?.client === mac && !old.conflict && old,
    ...lease,
    ...hostname && { hostname },
  });
}
