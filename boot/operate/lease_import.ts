import { isLive, type Transaction } from "../../infra/store/mod.ts";
import { formatIpv4, parseIpv4 } from "../../mod/net/ipv4.ts";
import { parseMac } from "../../mod/net/mac.ts";
import type { Core } from "../state/core.ts";
import type { LeaseImport, NewLease } from "./control.ts";

const AT_ONCE = 2000;

export async function importLeases(core: Core, leases: readonly NewLease[]): Promise<LeaseImport> {
  const skipped: LeaseImport["skipped"][number][] = [];
  for (let at = 0; at < leases.length; at += AT_ONCE) {
    const some = leases.slice(at, at + AT_ONCE);
    const reasons = await Promise.all(
      some.map((lease) => core.state.transact((transaction) => record(core, transaction, lease))),
    );
    some.forEach(({ address, mac }, place) => reasons[place] && skipped.push({ address, mac, reason: reasons[place] }));
  }
  return { imported: leases.length - skipped.length, skipped };
}

/** Gives the reason when it does not. A lease outside every network is kept, since the fleet may come later. */
function record({ fleets: { current }, leases }: Core, transaction: Transaction, given: NewLease): string | undefined {
  const [number, mac] = [parseIpv4(given.address), parseMac(given.mac)];
  if (number === undefined) return "it is not an IPv4 address";
  if (!mac) return "its MAC address is not one";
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
  // A reservation waits for the machine that has the address now, so its lease is recorded all the same.
  const hostname = given.hostname?.slice(0, 63);
  transaction.set("lease", address, {
    ...old?.client === mac && !old.conflict && old,
    ...lease,
    ...hostname && { hostname },
  });
}
