// Keeps an install's record with the machine that began it, while names and cards change around it.
import type { FleetIndex, NamedHost } from "../../infra/fleet_index.ts";
import type { InstallRecord, StateReader, Transaction } from "../../infra/store/mod.ts";
import { hardwareOf, hostWithKey, installRecord, nameKey, NOT_STARTED, storedRecord } from "../decide/install.ts";
import type { Subject } from "../decide/subject.ts";

/** The keys under which one machine's record is written. */
export interface Owner {
  readonly name?: string;
  readonly hardware: readonly string[];
}

/** The install that a boot belongs to. */
export interface OwnedInstall {
  /** Undefined if the machine is not declared in the revision in force. */
  readonly current?: NamedHost;
  readonly owner: Owner;
  readonly record: InstallRecord;
}

/** Bounds the size of a record, however often the cards change during one install. */
const FORMER_KEPT = 16;

export function ownerOf({ name, host }: NamedHost): Owner {
  return { name, hardware: hardwareOf(host) };
}

/** Finds the install of a boot, which may have begun on any revision. `index` is the one in force. */
export function installOfBoot(state: StateReader, index: FleetIndex, began: Subject): OwnedInstall | undefined {
  const { mac, uuid } = began.client;
  const declared = hardwareOf(began.host ?? {});
  const keys = [...hardwareOf({ mac: mac || undefined, uuid }), ...declared];
  const own = keys.values().map((key) => storedRecord(state, key)).find(Boolean);
  const name = own?.host ?? (began.host && began.name);
  const hardware = own?.hardware ?? (began.host ? declared : keys);
  const namesake = name === undefined ? undefined : index.hostNamed(name);
  const current = [...keys, ...hardware].values().map((key) => hostWithKey(index, key)).find(Boolean) ??
    (namesake && isHeir(installRecord(state, namesake, index), own, hardware) ? namesake : undefined);
  if (current) {
    const record = installRecord(state, current, index);
    return { current, owner: ownerOf(current), record: { hardware, ...record } };
  }
  if (!own && !began.host) return undefined;
  // Leave the name alone if it has passed to another machine.
  const named = name === undefined ? undefined : storedRecord(state, nameKey(name));
  const isNameFree = !namesake && (named ? isSameList(named.hardware ?? hardware, hardware) : !own);
  const record = own ?? (isNameFree ? installRecord(state, { name: name!, host: began.host! }) : NOT_STARTED);
  return { owner: { name: isNameFree ? name : undefined, hardware }, record };
}

/** Whether the host that has a machine's name, and none of its hardware, is that machine with a new card or board. */
function isHeir(theirs: InstallRecord, own: InstallRecord | undefined, hardware: readonly string[]): boolean {
  return theirs.hardware ? theirs.hardware.some((key) => hardware.includes(key)) : !own?.hardware;
}

/**
 * Writes a machine's record under its name and its hardware. A card that it has lost during the install is kept up to
 * date too, because the installer's URLs name that card, and because the card may be put back.
 */
export function writeInstall(
  transaction: Transaction,
  { name, hardware }: Owner,
  record: Omit<InstallRecord, "updated">,
  index?: FleetIndex,
): void {
  const had = record.hardware ?? [];
  const isLost = (key: string): boolean => !hardware.includes(key);
  const isTaken = (key: string): boolean => isLost(key) && index !== undefined && hostWithKey(index, key) !== undefined;
  const isWaiting = (key: string): boolean => {
    const stored = storedRecord(transaction, key);
    return !stored || !stored.finished && isSameList(stored.hardware ?? had, had);
  };
  // If another host has some of the record's hardware, the rest may have been that host's too.
  const candidates = had.some(isTaken) ? [] : [...had, ...record.former ?? []];
  const former = candidates.filter((key) => isLost(key) && !isTaken(key) && isWaiting(key)).slice(0, FORMER_KEPT);
  const { former: _, ...rest } = record;
  const stamped: InstallRecord = {
    ...rest,
    host: name ?? record.host,
    hardware,
    ...former.length > 0 && !record.finished && { former },
    updated: Date.now(),
  };
  for (const key of [...name === undefined ? [] : [nameKey(name)], ...hardware, ...former]) {
    transaction.set("install", key, stamped);
  }
}

/** Whether each of a host's keys holds this record, and names the host and its hardware. */
export function isWrittenFor(state: StateReader, { name, hardware }: Owner, record: InstallRecord): boolean {
  return [nameKey(name!), ...hardware].every((key) => {
    const stored = storedRecord(state, key);
    return stored?.updated === record.updated && stored.host === name && isSameList(stored.hardware, hardware) &&
      stored.finished === record.finished;
  });
}

export function isSameList(a: readonly string[] | undefined, b: readonly string[]): boolean {
  return a?.length === b.length && a.every((key, at) => key === b[at]);
}
