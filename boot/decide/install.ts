import type { NamedHost } from "../../infra/fleet_index.ts";
import type { InstallRecord, StateReader, Transaction } from "../../infra/store/mod.ts";
import { listOf } from "../../infra/values.ts";

export const DEFAULT_ATTEMPTS = 3;

/** One step of one install of a host. */
export interface Step {
  readonly generation: number;
  /** How many steps were done before it. */
  readonly place: number;
}

const NOT_STARTED: InstallRecord = { generation: 0, done: [], finished: false, attempts: 0, updated: 0 };

export function identitiesOf({ name, host }: NamedHost): string[] {
  return [
    `name:${name}`,
    ...listOf(host.mac).map((mac) => `mac:${mac}`),
    ...listOf(host.uuid).map((uuid) => `uuid:${uuid}`),
  ];
}

/** If the records under a host's name, MACs and UUID differ, as after a card is moved, the most advanced one counts. */
export function installRecord(state: StateReader, host: NamedHost): InstallRecord {
  const progress = (record: InstallRecord): number => record.finished ? Infinity : record.done.length;
  let best = NOT_STARTED;
  for (const key of identitiesOf(host)) {
    const record = state.get("install", key);
    if (record && (best === NOT_STARTED || progress(record) > progress(best))) best = record;
  }
  return best;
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

export function writeInstall(transaction: Transaction, host: NamedHost, record: Omit<InstallRecord, "updated">): void {
  const stamped = { ...record, updated: Date.now() };
  for (const key of identitiesOf(host)) transaction.set("install", key, stamped);
}
