import { FleetIndex } from "../../../infra/fleet_index.ts";
import { tabulateNetworks } from "../../../infra/network.ts";
import { paced } from "../../../infra/pace.ts";
import type { Host } from "../../../infra/types/mod.ts";
import { maskFleet } from "../plan/mask.ts";

/** The fleet with its plain-text secrets masked. A host is masked when it is looked up, so their number costs nothing. */
export async function maskedIndex(index: FleetIndex): Promise<FleetIndex> {
  const { compiled, fleet, hostCount: count } = index;
  const context = maskFleet({ ...compiled, fleet: { ...fleet, hosts: {} } });
  // Callers compare hosts by identity.
  const masked = new Map<string, Host>();
  const named = (name: string): Host | undefined => {
    const host = index.hostNamed(name)?.host;
    if (host && !masked.has(name)) {
      masked.set(name, maskFleet({ ...compiled, fleet: { hosts: { host } } }).fleet.hosts!.host);
    }
    return masked.get(name);
  };
  return new FleetIndex(context, index.revision, {
    names: index.hostNames,
    count,
    reserved: { ip: count - index.hostsWithout("ip"), ip6: count - index.hostsWithout("ip6") },
    named,
    ownerOf: (key) => index.hostWith(key)?.name,
  }, await paced(tabulateNetworks(context.fleet.networks)));
}
