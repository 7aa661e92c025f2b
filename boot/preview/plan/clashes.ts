// Conflicts between a valid fleet and a node's records and addresses. `check` cannot see them.
import type { Fault } from "../../../infra/fault.ts";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { forEachPaced } from "../../../infra/pace.ts";
import { isLive } from "../../../infra/store/mod.ts";
import { otherOwner } from "../../state/leases.ts";
import { whyInherited } from "./inherited.ts";
import type { Records } from "./installs.ts";

const SHOWN = 20;

/** Warns only of conflicts that this change causes. `addresses` are those of the running service. */
export async function clashesOf(
  before: FleetIndex,
  after: FleetIndex,
  state: Records,
  addresses: readonly string[] = [],
): Promise<Fault[]> {
  const found: Fault[] = [];
  let count = 0;
  const warn = (path: Fault["path"], message: string, hint?: string): void => {
    if (++count <= SHOWN) found.push({ severity: "warning", path, message, hint });
  };
  for (const address of addresses) {
    const network = before.networkOf(address);
    if (!network || after.networkOf(address)) continue;
    warn([], `no network holds the service's address ${address} any more, as network ${network.name} did`);
  }
  await forEachPaced(state.all("approval"), ([mac, { profile }]) => {
    if (!before.profile(profile) || after.profile(profile) || after.hostWith(mac)) return;
    warn([], `${mac} is approved for profile ${profile}, which is gone, so it will boot nothing`, "approve it again");
  });
  await forEachPaced(after.hosts(), ({ name, host }) => {
    const inherited = whyInherited(before, after, state, { name, host });
    if (inherited) warn(["hosts", name], inherited, `to install it, run: bootloom reinstall ${name}`);
    if (!host.ip || before.hostNamed(name)?.host.ip === host.ip) return;
    const lease = state.get("lease", host.ip);
    const holder = lease && !lease.conflict && isLive(lease, Date.now()) && otherOwner(after, name, lease);
    if (!holder) return;
    warn(
      ["hosts", name, "ip"],
      `${host.ip} is still leased to ${holder}`,
      "the host gets it once that machine has moved",
    );
  });
  if (count > SHOWN) {
    found.push({ severity: "warning", path: [], message: `${count - SHOWN} more such warnings are not shown` });
  }
  return found;
}
