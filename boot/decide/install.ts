import type { FleetIndex, NamedHost } from "../../infra/fleet_index.ts";
import type { InstallRecord, StateReader } from "../../infra/store/mod.ts";
import type { Host } from "../../infra/types/mod.ts";
import { listOf } from "../../infra/values.ts";

export const DEFAULT_ATTEMPTS = 3;

/** One step of one install of a host. */
export interface Step {
  readonly generation: number;
  /** How many steps were done before it. */
  readonly place: number;
}

export const NOT_STARTED: InstallRecord = { generation: 0, done: [], finished: false, attempts: 0, updated: 0 };

export function nameKey(name: string): string {
  return `name:${name}`;
}

/** The keys of the records under a host's MACs and UUID. */
export function hardwareOf({ mac, uuid }: Host): string[] {
  const keys = listOf(mac).map((mac) => `mac:${mac}`);
  if (uuid) keys.push(`uuid:${uuid}`);
  return keys;
}

/** The host that declares the hardware with this key. */
export function hostWithKey(index: FleetIndex, key: string): NamedHost | undefined {
  return index.hostWith(key.slice(key.indexOf(":") + 1));
}

export function storedRecord(state: StateReader, key: string): InstallRecord | undefined {
  return state.get("install", key);
}

/**
 * A host's record is that of its hardware: the most advanced, if its MACs and UUID have several. The record under its
 * name counts too if the hardware is new or is only a part of another machine, as when a card is replaced. Pass the
 * host's `index`, without which a name that has passed from one declared machine to another cannot be told from that.
 */
export function installRecord(state: StateReader, { name, host }: NamedHost, index?: FleetIndex): InstallRecord {
  let best: InstallRecord | undefined;
  let isWhole = false;
  const hardware = hardwareOf(host);
  for (const key of hardware) {
    const record = storedRecord(state, key);
    if (!record || best && (progressOf(record) - progressOf(best) || record.updated - best.updated) <= 0) continue;
    best = record;
    isWhole = record.hardware?.includes(key) ?? false;
  }
  if (isWhole && !best!.hardware!.some((key) => !hardware.includes(key) && index && hostWithKey(index, key))) {
    return best!;
  }
  const named = recordOfName(state, name, index);
  return named && (!best || progressOf(named) > progressOf(best)) ? named : best ?? NOT_STARTED;
}

/** The record under a name, unless its machine is declared under another. */
export function recordOfName(state: StateReader, name: string, index?: FleetIndex): InstallRecord | undefined {
  const record = storedRecord(state, nameKey(name));
  const hasMoved = index && record?.hardware?.every((key) => (hostWithKey(index, key)?.name ?? name) !== name);
  return hasMoved ? undefined : record;
}

function progressOf({ finished, done }: InstallRecord): number {
  return finished ? Number.MAX_SAFE_INTEGER : done.length;
}

/**
 * The step after those that have finished. A finished step that is not in the list is assumed to have been renamed, so
 * editing the list may skip a step but never repeats one.
 */
export function nextInstall(record: InstallRecord, steps: readonly string[]): string | undefined {
  if (record.finished) return undefined;
  return steps[record.done.reduce((place, name) => Math.max(steps.indexOf(name, place), place) + 1, 0)];
}

export function stepOf(record: InstallRecord): Step {
  return { generation: record.generation, place: record.done.length };
}

export function isCurrent(record: InstallRecord, step: Step): boolean {
  return !record.finished && record.generation === step.generation && record.done.length === step.place;
}
