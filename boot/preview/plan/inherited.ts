import type { FleetIndex, NamedHost } from "../../../infra/fleet_index.ts";
import type { StateReader } from "../../../infra/store/mod.ts";
import { hardwareOf, hostWithKey, installRecord, nameKey, storedRecord } from "../../decide/install.ts";
import { possibleInstalls } from "../../decide/possible_boots.ts";

/**
 * Why a change makes a host count as finished when it may be another machine than the one that was installed. A host
 * that is only renamed, or that keeps one of its cards, is the same machine.
 */
export function whyInherited(
  before: FleetIndex,
  after: FleetIndex,
  state: StateReader,
  named: NamedHost,
): string | undefined {
  const record = installRecord(state, named, after);
  if (!record.finished) return undefined;
  const hardware = hardwareOf(named.host);
  const earlier = hardware.flatMap((key) => hostWithKey(before, key) ?? []);
  if (earlier.some((old) => installRecord(state, old, before).finished)) return undefined;
  if (possibleInstalls(after, named.host).length === 0) return undefined;
  const { name } = named;
  const key = hardware.find((key) => storedRecord(state, key)?.finished);
  if (!key) return `${name} has new hardware under the name of a finished install, so it counts as finished`;
  // A host that is declared again as it was needs no warning.
  if (record.host ? record.host === name : storedRecord(state, nameKey(name))) return undefined;
  const [kind, how] = [
    key.startsWith("mac:") ? "card" : "board",
    record.host ? `as ${record.host}` : "under another name",
  ];
  return `${name}'s ${kind} was installed ${how}, so ${name} counts as finished`;
}
