// Decides what each commit to a shared store must check, and which commits can be sent at the same time.
import { crc32 } from "node:zlib";
import { Draft, Group, type Job } from "./group.ts";
import { idOf, keyOf, type StateReader, type Write } from "./mirror.ts";
import type { Lease, Token } from "./records.ts";

/**
 * A guard is a key with no content that stands for many records. A commit writes the guards of the records that it
 * writes, so one check of a guard covers them all, and also covers records that did not exist when the job ran.
 */
export const GUARD = "guard";

/** denokv takes ten checks in a commit, and one is for the store's identity. */
const MAX_CHECKS = 9;
const MAX_COMMITS = 32;
const MAX_JOBS = 400;
/** Owners share this many guards, by a hash, so that the guards take bounded space. */
const OWNER_GUARDS = 16_384;

/** A group with the IDs of the records and guards that must be unchanged for it to be committed. */
export class CheckedGroup extends Group {
  readonly checks: Set<string> = new Set();
  /** The guards that it writes. */
  readonly guards: Set<string> = new Set();

  /** A wide group checks whole tables, because its jobs together read more records than a commit can check. */
  constructor(readonly isWide: boolean) {
    super();
  }

  hasRoomFor(checks: readonly string[], isWide: boolean): boolean {
    return isWide === this.isWide && !this.isFull &&
      this.checks.size + checks.filter((id) => !this.checks.has(id)).length <= MAX_CHECKS;
  }
}

export interface Round {
  /** No two of them touch the same record. */
  readonly commits: CheckedGroup[];
  /** Jobs that write nothing, and whose results stand. */
  readonly answered: Group;
  /** Whether a job that writes nothing is waiting for the mirror to catch up. */
  readonly needsSync: boolean;
}

/**
 * Runs waiting jobs in order. A job that the round leaves out runs again in the next. The mirror holds every commit
 * that was made before the time `currentAt`. A bulk round puts all its jobs in one wide group.
 */
export function planRound(mirror: StateReader, jobs: readonly Job[], currentAt: number, isBulk: boolean): Round {
  const round = { commits: [] as CheckedGroup[], answered: new Group(), needsSync: false };
  const earlier = new Map<string, Write>();
  /** The commit that touches each record. `null` keeps later jobs behind one that was left out. */
  const users = new Map<string, CheckedGroup | null>();
  const reads = new Set<string>();
  const draft = new Draft(mirror, earlier, reads);
  const { writes } = draft;
  let open: CheckedGroup | undefined;
  for (const job of jobs.slice(0, MAX_JOBS)) {
    if (round.commits.length >= MAX_COMMITS) break;
    const ending = draft.run(job);
    if (writes.size === 0) {
      // With nothing to commit there are no checks. The result stands if the mirror is newer than the job.
      const isCurrent = job.since < currentAt;
      round.needsSync ||= !isCurrent;
      if (isCurrent && !reads.values().some((id) => users.has(id))) round.answered.add(job, ending, writes);
      else if (reads.size <= MAX_CHECKS) { for (const id of reads) users.set(id, null); }
      continue;
    }
    const { checks, guards, isWide } = footprintOf(reads, writes, isBulk);
    const touched = [...checks, ...writes.keys()];
    const rivals = new Set(touched.map((id) => users.get(id)));
    // A commit that checks a table's guard fails if another commit of the round writes to that table.
    for (const other of round.commits) {
      if (checks.some((id) => other.guards.has(id)) || guards.some((id) => other.checks.has(id))) rivals.add(other);
    }
    rivals.delete(undefined);
    // A job that has failed gets a commit of its own, so that it cannot fail its neighbours again.
    let group: CheckedGroup | null | undefined;
    if (rivals.size > 0) group = rivals.size === 1 ? [...rivals][0] : null;
    else if (job.failures === 0 && open?.hasRoomFor(checks, isWide)) group = open;
    else {
      round.commits.push(group = new CheckedGroup(isWide));
      if (job.failures === 0) open = group;
    }
    if (!group?.hasRoomFor(checks, isWide)) group = null;
    for (const id of touched) users.set(id, group);
    if (!group) continue;
    group.add(job, ending, writes);
    for (const id of checks) group.checks.add(id);
    for (const id of guards) group.guards.add(id);
    for (const [id, write] of writes) earlier.set(id, write);
  }
  return round;
}

/** What a job's commit must check, and the guards that it must write. */
function footprintOf(
  reads: ReadonlySet<string>,
  writes: ReadonlyMap<string, Write>,
  isBulk: boolean,
): { checks: string[]; guards: string[]; isWide: boolean } {
  const owners = new Set(writes.values().flatMap(ownerGuardOf));
  const guards = [...owners, ...new Set(writes.keys().map(tableGuardOf))];
  // A search for a free address reads many leases, and only those that it then changes decide whether it is safe.
  const needed = [...reads.values().filter((id) => writes.has(id) || keyOf(id)[0] !== "lease"), ...owners];
  if (isBulk || needed.length > MAX_CHECKS) {
    const tables = new Set([...reads, ...writes.keys()].map(tableGuardOf));
    return { checks: [...tables], guards, isWide: true };
  }
  // Deno repeats a request that got no answer. A check keeps a late copy from undoing a newer change.
  const all = new Set([...needed, ...writes.keys()]);
  return { checks: all.size <= MAX_CHECKS ? [...all] : needed, guards, isWide: false };
}

function tableGuardOf(id: string): string {
  return idOf(GUARD, keyOf(id)[0]);
}

/**
 * Transactions look up a client's IPv6 leases and a name's tokens in memory, and not by key. The owner's guard makes
 * such a transaction fail if another node has added one.
 */
function ownerGuardOf([table, key, value]: Write): string[] {
  const isIpv6Lease = table === "lease" && key.includes(":");
  const owner = isIpv6Lease ? (value as Lease | undefined)?.client : table === "token" && (value as Token)?.name;
  return owner ? [idOf(GUARD, String(crc32(owner) % OWNER_GUARDS))] : [];
}
