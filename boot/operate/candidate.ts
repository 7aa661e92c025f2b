// A fleet that may come into force: whether this node can serve it, and whether it differs from the one in force.
// The comparing code is imported on first use, so that a first start does not load the diff library.
import type { Compilation } from "../../infra/compile/mod.ts";
import { type Compiled, rootOf } from "../../infra/compiled.ts";
import { type Fault, Faults, FleetError, hasErrors } from "../../infra/fault.ts";
import type { FleetIndex } from "../../infra/fleet_index.ts";
import type { Revisions } from "../../infra/store/mod.ts";
import { own } from "../../infra/values.ts";
import { isWithin } from "../media/root.ts";
import { checkFiles } from "../preview/check/files.ts";
import { checkFleet, type CheckOptions, Preview } from "../preview/check/mod.ts";
import type { Tools } from "../render/tools.ts";
import type { LiveFleet } from "../state/live_fleet.ts";

export interface Candidate extends Compilation {
  /** Adds the file and line to faults, for a fleet that was read from a file. */
  readonly locate?: (faults: readonly Fault[]) => Fault[];
  /** Set by {@link checkCandidate}: the revision in force when it passed, and all of its warnings. */
  readonly passed?: { readonly revision: number; readonly warnings: readonly Fault[] };
}

export type CheckedCandidate = Candidate & Required<Pick<Candidate, "passed">>;

export interface FileNeeds {
  readonly tools: Pick<Tools, "fileOptions">;
}

export interface CheckNeeds extends FileNeeds {
  readonly fleets: Pick<LiveFleet, "current" | "indexOf" | "prepare">;
}

export interface CompareNeeds {
  readonly fleets: Pick<LiveFleet, "root" | "indexOf">;
  readonly revisions: Pick<Revisions, "load">;
}

/**
 * Checks a fleet against this node's boot files and secrets. Throws `FleetError`, with every fault, if one is an error.
 * Unless `renderAll` is set, it skips hosts that were rendered in just the same way for the revision in force.
 */
export async function checkCandidate(
  needs: CheckNeeds,
  candidate: Candidate,
  { renderAll = false } = {},
): Promise<CheckedCandidate> {
  const { compiled, passed, locate = (faults) => faults } = candidate;
  const { current } = needs.fleets;
  if (passed?.revision === current.revision && await hasBootFiles(needs, compiled)) return { ...candidate, passed };
  const index = await needs.fleets.prepare(compiled);
  const isProven = renderAll ? undefined : await unchangedHostTest(current, index);
  const found = await checkFleet(candidate, { ...needs.tools.fileOptions, index, isProven, missingLoader: "warning" });
  const faults = [...candidate.faults, ...locate(found)];
  if (hasErrors(faults)) throw new FleetError(faults);
  return { ...candidate, passed: { revision: current.revision, warnings: faults } };
}

/** Whether a fleet needs a new revision. One that only lists the same things in another order does not. */
export async function differsFrom(needs: CompareNeeds, before: FleetIndex, compiled: Compiled): Promise<boolean> {
  const after = needs.fleets.indexOf(compiled);
  // A source file under the boot root is kept from machines only if the revision in force lists it.
  const isExposed = (source: string): boolean =>
    isWithin(rootOf(after.compiled), source) && !before.compiled.sources.includes(source);
  if (!await hasSameContent(before, after) || after.compiled.sources.some(isExposed)) return true;
  // `--root` replaces `root` in both indexes. Other nodes may use the fleet's own value, so compare the stored one.
  if (needs.fleets.root === undefined) return false;
  return (await needs.revisions.load(before.revision))?.fleet.root !== compiled.fleet.root;
}

/** Whether the two fleets say the same. Nothing is the same as revision 0. */
export async function hasSameContent(before: FleetIndex, after: FleetIndex): Promise<boolean> {
  return before.revision > 0 && await (await import("../preview/plan/mod.ts")).isSameFleet(before, after);
}

/** Undefined when more than the hosts has changed, since any host may then render differently. */
async function unchangedHostTest(before: FleetIndex, after: FleetIndex): Promise<CheckOptions["isProven"]> {
  const [{ isSame }, { isSameContext }] = await Promise.all([
    import("../preview/plan/changes.ts"),
    import("../preview/plan/mod.ts"),
  ]);
  if (!isSameContext(before.compiled, after.compiled)) return undefined;
  return ({ name, host }) => isSame(own(before.fleet.hosts, name), host);
}

/** A boot file may have been deleted since the fleet was checked. */
async function hasBootFiles(needs: CheckNeeds, compiled: Compiled): Promise<boolean> {
  const index = needs.fleets.indexOf({ ...compiled, fleet: { ...compiled.fleet, hosts: {} } });
  const faults = new Faults();
  await checkFiles(index, new Preview(needs.tools.fileOptions).filesOf(index), faults);
  return faults.list.length === 0;
}
