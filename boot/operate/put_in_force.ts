// The only way in which a revision comes into force: for apply, for rollback, and for each load of a fleet file.
import type { Compiled } from "../../infra/compiled.ts";
import type { Fault } from "../../infra/fault.ts";
import type { FleetIndex } from "../../infra/fleet_index.ts";
import { RevisionMovedError } from "../../infra/store/mod.ts";
import { counted } from "../../mod/text/counted.ts";
import { installsOf } from "../preview/plan/installs.ts";
import type { Install } from "../preview/plan/types.ts";
import type { Emitter } from "../state/events/event.ts";
import type { LiveFleet } from "../state/live_fleet.ts";
import { auditAfterwards, type AuditNeeds } from "./audit.ts";
import {
  type Candidate,
  checkCandidate,
  type CheckNeeds,
  type CompareNeeds,
  differsFrom,
  hasSameContent,
} from "./candidate.ts";
import { type Applied, ControlError } from "./control.ts";
import { describeDrop, type Drop, HeldError, largeDrop, type RecentReloads, someOf } from "./hold.ts";
import { knownAmong, type KnownNeeds } from "./known_machines.ts";

const NAMES_IN_MESSAGE = 10;
const NAMES_IN_AUDIT = 50;
const MOST_TRIES = 5;

export type ChangeNeeds = CheckNeeds & CompareNeeds & AuditNeeds & KnownNeeds & {
  readonly fleets: Pick<LiveFleet, "commit" | "hasAppliedOwnFile">;
  /** Reads what other nodes have written to the store. */
  load(): Promise<void>;
  /** Updates the install records to fit the revision in force. It does nothing if they have been updated already. */
  reconcile(): Promise<void>;
};

/** A request to put a fleet in force. It holds all that differs between the callers. */
export interface Change {
  readonly candidate: Candidate;
  readonly actor: string;
  /** The reason, which is stored in the revision and in the audit entry. */
  readonly note?: string;
  /** For a rollback, the revision that the candidate came from. */
  readonly rollbackTo?: number;
  /** Refuse the change unless this revision is in force. */
  readonly expect?: number;
  /**
   * Whether the change may start installs. A load of a fleet file has nobody to ask, so it may start them only on new
   * machines. It is `signalled` if an operator asked for the load, and only then may it drop many hosts.
   */
  readonly consent: "given" | "withheld" | "signalled" | "unasked";
  /** Remembers the `unasked` changes, whose losses of hosts add up. */
  readonly recent?: RecentReloads;
  /** The candidate is the fleet file that this node was started with. */
  readonly isOwnFile: boolean;
  /** Called once the checks have passed, whether or not a revision is made. */
  readonly onWarnings?: (warnings: readonly Fault[]) => void;
  /** The caller's last chance to give the change up, by throwing. */
  readonly beforeCommit?: () => Promise<void>;
}

/** What a change would do. */
interface Effects {
  readonly before: FleetIndex;
  readonly after: FleetIndex;
  readonly installs: readonly Install[];
  readonly drop: Drop | undefined;
}

/** Checks a fleet, stores it as a new revision, and reports that. If it throws, no revision was made. */
export async function putInForce(needs: ChangeNeeds, change: Change): Promise<Applied> {
  // A start or a SIGHUP may follow a change of boot files or secrets, which can break a host that has not changed.
  const { compiled, passed } = await checkCandidate(needs, change.candidate, { renderAll: change.isOwnFile });
  change.onWarnings?.(passed.warnings);
  for (let tries = 1;; tries++) {
    try {
      return await replaceCurrent(needs, change, compiled);
    } catch (error) {
      // A change that was not planned against one revision is judged again, against the one that overtook it.
      if (!(error instanceof RevisionMovedError) || change.expect !== undefined || tries === MOST_TRIES) throw error;
    }
  }
}

/** Commits only over the revision that it compared the fleet with. */
async function replaceCurrent(needs: ChangeNeeds, change: Change, compiled: Compiled): Promise<Applied> {
  const { fleets } = needs;
  const { actor, expect, isOwnFile, rollbackTo } = change;
  await needs.load();
  const [before, after] = [fleets.current, fleets.indexOf(compiled)];
  if (expect !== undefined && expect !== before.revision) throw new RevisionMovedError(expect, before.revision);
  const isDifferent = isOwnFile
    ? !await hasSameContent(before, after) && !fleets.hasAppliedOwnFile(compiled)
    : await differsFrom(needs, before, compiled);
  // A node's own file always goes on to `commit`, which notes its folder and decides whether it makes a revision.
  if (!isDifferent && !isOwnFile) return { revision: before.revision, changed: false, installs: [] };

  // In case the last change was cut short after its commit.
  if (isDifferent) await needs.reconcile();
  const installs = isDifferent ? (await installsOf(before, after, needs.state)).filter(({ isNew }) => isNew) : [];
  const recent = change.consent === "unasked" ? change.recent : undefined;
  const drop = isDifferent ? await largeDrop(before, after, recent?.peak(before)) : undefined;
  await assertAllowed(change, { before, after, installs, drop }, needs);
  await change.beforeCommit?.();

  const note = [rollbackTo && `rollback to revision ${rollbackTo}`, change.note].filter(Boolean).join(": ");
  const { revision, changed } = await fleets.commit(compiled, { actor, note, expect: before.revision, isOwnFile });
  if (!changed) return { revision: revision.number, changed, installs: [] };
  recent?.add(before, revision.number);
  // The revision is in force even if this fails. A running service tries again, as do the next start and change.
  await needs.reconcile().catch(() => {});
  const detail = auditDetail(change, revision.number, installs, drop);
  await auditAfterwards(needs, { actor, action: rollbackTo ? "rollback" : "apply", detail });
  announce(needs.events, actor, revision, installs);
  return { revision: revision.number, changed, installs };
}

/** The last step before the commit. Every reason to refuse or hold back a valid fleet belongs here. */
async function assertAllowed({ consent }: Change, effects: Effects, needs: KnownNeeds): Promise<void> {
  const { before, installs } = effects;
  if (consent === "withheld" && installs.length > 0) {
    const names = machinesOf(installs, NAMES_IN_MESSAGE);
    throw new ControlError(409, `this would start an install on ${names}; agree to it with --yes, or startInstalls`);
  }
  if (consent === "given" || consent === "withheld" || before.revision === 0) return;
  const isAsked = consent === "signalled";
  const erased = await knownAmong(needs, effects, isAsked);
  const drop = isAsked ? undefined : effects.drop;
  if (erased.length > 0 || drop) throw new HeldError(erased, drop);
}

function auditDetail(change: Change, revision: number, installs: readonly Install[], drop: Drop | undefined): string {
  const { isOwnFile, rollbackTo, note, consent } = change;
  const label = consent === "given" ? "installs agreed to" : "installs made due";
  return [
    `revision ${revision}${isOwnFile ? ", from its fleet file" : ""}`,
    rollbackTo && `with the content of revision ${rollbackTo}`,
    note,
    installs.length > 0 && `${label}: ${machinesOf(installs, NAMES_IN_AUDIT)}`,
    drop && `dropped ${describeDrop(drop, NAMES_IN_MESSAGE)}`,
  ].filter(Boolean).join("; ");
}

function announce(
  events: Emitter,
  actor: string,
  { number: revision, hosts }: { number: number; hosts: number },
  installs: readonly Install[],
): void {
  const message = `revision ${revision} is in force, with ${counted(hosts, "host")}`;
  events.emit({ kind: "fleet", outcome: "applied", revision, actor, message });
  if (installs.length === 0) return;
  const certain = new Set(installs.filter(({ when }) => !when).map(({ machine }) => machine));
  const qualified = installs.map((one) =>
    certain.has(one.machine) ? one : { ...one, machine: `${one.machine} (${one.when})` }
  );
  events.emit({
    kind: "install",
    outcome: "due",
    level: "warn",
    message: `these hosts will install at their next network boot: ${machinesOf(qualified, NAMES_IN_MESSAGE)}`,
  });
}

/** A machine may have several installs, by different cards or rules. It is named once. */
function machinesOf(installs: readonly Install[], most: number): string {
  return someOf([...new Set(installs.map(({ machine }) => machine))], most);
}
