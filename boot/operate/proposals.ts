// Plan, apply and rollback for a fleet that an operator sends. Imported on first use, as it loads the compiler.
import { createHash } from "node:crypto";
import { dirname } from "node:path";
import { type Compilation, compileInSteps } from "../../infra/compile/mod.ts";
import { type Compiled, rootOf } from "../../infra/compiled.ts";
import { type Fault, FleetError, hasErrors } from "../../infra/fault.ts";
import { FleetIndex } from "../../infra/fleet_index.ts";
import { tabulate } from "../../infra/host_table.ts";
import { tabulateNetworks } from "../../infra/network.ts";
import { forEachPaced, paced } from "../../infra/pace.ts";
import { type Database, RevisionMovedError, type Revisions, type State } from "../../infra/store/mod.ts";
import { isRecord } from "../../infra/values.ts";
import { isSame } from "../preview/plan/changes.ts";
import { clashesOf } from "../preview/plan/clashes.ts";
import { makePlan, type Plan } from "../preview/plan/mod.ts";
import type { LiveFleet } from "../state/live_fleet.ts";
import {
  type Candidate,
  checkCandidate,
  type CheckedCandidate,
  type CheckNeeds,
  type CompareNeeds,
  differsFrom,
  type FileNeeds,
} from "./candidate.ts";
import { type Applied, type Consent, ControlError, type FleetData } from "./control.ts";
import type { Caller } from "./gate.ts";
import { findHost, noSuchHost } from "./inventory.ts";
import { type ChangeNeeds, putInForce } from "./put_in_force.ts";

const CHECK_KEPT_MS = 60_000;

export type Proposal = FleetData & { readonly revision?: number };

/** The last proposal that `plan` checked, kept for a while so that `apply` need not compile and check it again. */
export interface LastChecked {
  readonly digest: string;
  readonly candidate: CheckedCandidate;
  readonly timer: ReturnType<typeof setTimeout>;
}

interface HistoryNeeds {
  readonly revisions: Pick<Revisions, "load" | "list">;
}

export interface CompileNeeds extends HistoryNeeds {
  readonly database: Pick<Database, "dir">;
  readonly fleets: Pick<LiveFleet, "current" | "prepare">;
}

interface PlanNeeds {
  readonly core: CompileNeeds & CheckNeeds & CompareNeeds & { readonly state: Pick<State, "get" | "all" | "isShared"> };
  readonly service?: { readonly addresses: string[] };
  readonly fleetFile?: string;
  lastChecked?: LastChecked;
}

interface ApplyNeeds {
  readonly core: CompileNeeds & ChangeNeeds;
  readonly lastChecked?: LastChecked;
}

/** Validates the fleet that was sent, or loads the revision that was named. Paths in it refer to this node's files. */
export async function compileProposal(core: CompileNeeds, caller: Caller, proposal: Proposal): Promise<Compilation> {
  const { fleet, texts = {}, revision } = proposal;
  if ((fleet === undefined) === (revision === undefined)) throw new ControlError(400, "give a fleet or a revision");
  if (revision !== undefined) return { compiled: await stored(core, revision), faults: [] };
  const { current } = core.fleets;
  // A fleet from another computer inherits the folder and the source files of the one in force, so those stay private.
  const { base, sources } = caller.isLocal && proposal.origin ||
    (current.revision > 0 ? current.compiled : { base: dirname(core.database.dir), sources: [] });
  const { compiled, faults } = await paced(compileInSteps(fleet, texts, base));
  if (hasErrors(faults)) throw new FleetError(faults);
  if (caller.role === "read") {
    const places = ({ compiled, fleet }: FleetIndex): unknown => [rootOf(compiled), fleet.loaders ?? {}];
    if (!isSame(places(await core.fleets.prepare(compiled)), places(current))) {
      throw new ControlError(
        403,
        "a fleet that changes root or loaders reads other files on the node, so it needs an admin token",
      );
    }
  }
  return { compiled: { ...compiled, sources }, faults };
}

export async function plan(node: PlanNeeds, caller: Caller, proposal: Proposal & { host?: string }): Promise<Plan> {
  const { core } = node;
  const before = core.fleets.current;
  // The checks render with the real secrets and a fault could quote one, so they are run only for an admin.
  const compilation = caller.role === "admin"
    ? await checkAndRemember(node, caller, proposal)
    : await compileProposal(core, caller, proposal);
  const after = await core.fleets.prepare(compilation.compiled);
  const host = proposal.host === undefined
    ? undefined
    : findHost(after, proposal.host) ?? findHost(before, proposal.host);
  if (proposal.host !== undefined && !host) throw noSuchHost(after, proposal.host);
  const faults = [...compilation.faults, ...await clashesOf(before, after, core.state, node.service?.addresses)];
  if (caller.role !== "admin") {
    faults.push(warning("with a read-only token, the service's boot files and secrets are not checked"));
  }
  const made = await makePlan(before, after, { ...core.tools.fileOptions, state: core.state, host: host?.name });
  const changed = await differsFrom(core, before, compilation.compiled);
  const isOwnFile = proposal.revision === undefined && caller.isLocal && proposal.origin?.sources[0] === node.fleetFile;
  if (node.fleetFile && changed && !isOwnFile) {
    const when = core.state.isShared
      ? "when the file changes"
      : "when the file changes, on SIGHUP and at its next start";
    faults.push(warning(`the service follows ${node.fleetFile}, and returns to that fleet ${when}`));
  }
  return { ...made, changed, faults };
}

/** What a stored revision changed. If the revision before it has been pruned, everything is shown as added. */
export async function changesOf(core: HistoryNeeds & FileNeeds, revision: number): Promise<Plan> {
  const after = await indexOf(await stored(core, revision), revision);
  const earlier = await core.revisions.load(revision - 1);
  const before = await indexOf(earlier ?? { ...after.compiled, fleet: {}, texts: {} }, earlier ? revision - 1 : 0);
  return await makePlan(before, after, core.tools.fileOptions);
}

async function indexOf(compiled: Compiled, revision: number): Promise<FleetIndex> {
  const { hosts, networks } = compiled.fleet;
  return new FleetIndex(compiled, revision, await paced(tabulate(hosts)), await paced(tabulateNetworks(networks)));
}

/** For `apply`, and for `rollback` when the request names a revision. */
export async function apply(node: ApplyNeeds, caller: Caller, request: Proposal & Consent): Promise<Applied> {
  const { revision } = node.core.fleets.current;
  const { expect = revision } = request;
  // Compiling a large fleet takes seconds, so refuse a stale plan first.
  if (expect !== revision) throw new RevisionMovedError(expect, revision);
  const { candidate } = await candidateOf(node, caller, request);
  return await putInForce(node.core, {
    candidate,
    actor: caller.actor,
    note: request.note,
    rollbackTo: request.revision,
    expect,
    consent: request.startInstalls ? "given" : "withheld",
    isOwnFile: false,
  });
}

/** The faults that it returns are warnings, since errors are thrown. */
async function checkAndRemember(node: PlanNeeds, caller: Caller, proposal: Proposal): Promise<Compilation> {
  const { digest, candidate: unchecked } = await candidateOf(node, caller, proposal);
  const candidate = await checkCandidate(node.core, unchecked);
  clearTimeout(node.lastChecked?.timer);
  const timer = setTimeout(() => node.lastChecked = undefined, CHECK_KEPT_MS);
  Deno.unrefTimer(timer);
  node.lastChecked = { digest, candidate, timer };
  return { compiled: candidate.compiled, faults: [...candidate.passed.warnings] };
}

/** Compiles a proposal, unless it is the one that was last checked. */
async function candidateOf(
  node: { readonly core: CompileNeeds; readonly lastChecked?: LastChecked },
  caller: Caller,
  proposal: Proposal,
): Promise<{ digest: string; candidate: Candidate }> {
  const { current } = node.core.fleets;
  const digest = await digestOf(proposal, [current.revision, caller.isLocal]);
  if (node.lastChecked?.digest === digest) return node.lastChecked;
  return { digest, candidate: await compileProposal(node.core, caller, proposal) };
}

/** Hashes one host at a time, so that a large fleet never becomes one huge string. */
async function digestOf({ fleet, texts, origin, revision }: Proposal, context: unknown): Promise<string> {
  const hosts: Record<string, unknown> = isRecord(fleet) && isRecord(fleet.hosts) ? fleet.hosts : {};
  const names = Object.keys(hosts);
  const rest = names.length > 0 ? { ...fleet as object, hosts: {} } : fleet;
  const digest = createHash("sha256").update(JSON.stringify([context, origin, revision, texts, rest]));
  await forEachPaced(names, (name) => void digest.update(JSON.stringify([name, hosts[name]])));
  return digest.digest("hex");
}

async function stored(core: HistoryNeeds, revision: number): Promise<Compiled> {
  const compiled = await core.revisions.load(revision);
  if (compiled) return compiled;
  const kept = await core.revisions.list();
  const range = kept.length > 0 ? `those kept are ${kept.at(-1)!.number} to ${kept[0].number}` : "none is stored yet";
  throw new ControlError(404, `there is no revision ${revision}; ${range}`);
}

function warning(message: string): Fault {
  return { severity: "warning", path: [], message };
}
