import { erasureByArgs, Evidence } from "../../../infra/erasure.ts";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { StateReader } from "../../../infra/store/mod.ts";
import type { Match, Settings } from "../../../infra/types/mod.ts";
import { listOf } from "../../../infra/values.ts";
import { type Client, machineId, prefixesOf } from "../../decide/client.ts";
import { whyBarred } from "../../decide/decide.ts";
import { installRecord } from "../../decide/install.ts";
import { perIndex } from "../../decide/per_index.ts";

const overview = perIndex(({ fleet: { profiles = {}, templates = {}, rules = [] } }) => {
  const idsIn = (
    { mac, uuid, not }: Match,
  ): string[] => [...listOf(mac), ...listOf(uuid), ...listOf(not).flatMap(idsIn)];
  const kernels = Object.values(profiles).filter((profile) => profile.type === "linux");
  return {
    /** The MACs, MAC prefixes and UUIDs that rules name. */
    ids: new Set(rules.flatMap(({ match }) => idsIn(match))),
    doVarsMatter: [...kernels, ...Object.values(templates), ...rules].some(hasOpenArgs),
  };
});

/**
 * All that a revision and the records say of a card and that bears on what it installs or erases. Cards for which this
 * is equal have the same risks, so those are worked out once for most of a large fleet.
 */
export function likenessOf(index: FleetIndex, state: StateReader, client: Client): unknown[] {
  const { ids, doVarsMatter } = overview(index);
  const { mac, uuid } = client;
  const named = ids.size === 0 ? [] : [...prefixesOf(mac), uuid].filter((id) => ids.has(id!));
  const card = [!mac, !uuid, named, !whyBarred(index, client)];
  const declared = index.hostOf(client);
  if (!declared) return [card, state.get("approval", machineId(client))?.profile];
  const { host } = declared;
  const { finished, done, attempts } = installRecord(state, declared, index);
  // A key that is absent inherits its value and a `null` does not, so they must stay apart in JSON.
  const { extends: templates, profile, install, installAttempts, pxeMenu } = host;
  const args = host.args === undefined ? undefined : hasOpenArgs(host) ? host.args : [erasureByArgs(listOf(host.args))];
  return [
    card,
    { templates, profile, install, installAttempts, pxeMenu, args },
    (doVarsMatter || hasOpenArgs(host)) && host.vars,
    [host.ip, host.ip6].map((address) => index.networkOf(address)?.place),
    [finished, done, attempts],
    // A rule cannot match by a MAC or UUID that another host declares, but it can by one of this host's own.
    ids.size > 0 && [...listOf(host.mac), host.uuid].filter((id) => ids.has(id!)),
  ];
}

/** Whether it depends on variables what the arguments are. */
function hasOpenArgs({ args }: Pick<Settings, "args">): boolean {
  return Boolean(args) && erasureByArgs(listOf(args))?.evidence === Evidence.Uninspected;
}
