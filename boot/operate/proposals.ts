// Fleets that someone wants in force. Loaded on use, with the compiler and the diff library.
import { createHash } from "node:crypto";
import { dirname } from "node:path";
import { type Compilation, compileInSteps } from "../../infra/compile/mod.ts";
import { type Compiled, rootOf } from "../../infra/compiled.ts";
import { type Fault, Faults, FleetError, hasErrors } from "../../infra/fault.ts";
import { FleetIndex, type NamedHost } from "../../infra/fleet_index.ts";
import { collectGarbageAfter } from "../../infra/memory.ts";
import { forEachPaced, paced } from "../../infra/pace.ts";
import { RevisionMovedError } from "../../infra/store/mod.ts";
import { isRecord, own } from "../../infra/values.ts";
import type { FileOptions } from "../media/boot_files.ts";
import { isWithin } from "../media/root.ts";
import { checkFiles } from "../preview/check/files.ts";
import { checkFleet, Preview } from "../preview/check/mod.ts";
import { isSame } from "../preview/plan/changes.ts";
import { clashesOf } from "../preview/plan/clashes.ts";
import { installsOf, isSameContext, isSameFleet, makePlan, type Plan } from "../preview/plan/mod.ts";
import type { Core } from "../state/core.ts";
import { type Applied, type Consent, ControlError, type FleetData } from "./control.ts";
import type { Caller } from "./gate.ts";
import { findHost, noSuchHost } from "./inventory.ts";
import type { Node } from "./node.ts";

const CHECK_HOLDS_MS = 60_000;

export type Proposal = FleetData & { readonly revision?: number };

export function fileOptionsOf({ database, cache }: Core): FileOptions {
  return { stateDir: database.dir, cache };
}

/** Validates a fleet, or fetches an old one. Its paths are this node's. */
export async function compileProposal(core: Core, caller: Caller, proposal: Proposal): Promise<Compilation> {
  const { fleet, texts = {}, revision } = proposal;
  if ((fleet === undefined) === (revision === undefined)) throw new ControlError(400, "give a fleet or a revision");
  if (revision !== undefined) return { compiled: await stored(core, revision), faults: [] };
  const { current } = core.fleets;
  // The files of the fleet in force stay private, although a fleet from elsewhere does not name them.
  const { base, sources } = caller.isLocal && proposal.origin ||
    (current.revision > 0 ? current.compiled : { base: dirname(core.database.dir), sources: [] });
  const { compiled, faults } = await paced(compileInSteps(fleet, texts, base));
  if (hasErrors(faults)) throw new FleetError(faults);
  if (caller.role === "read") {
    const places = ({ compiled, fleet }: FleetIndex): unknown => [rootOf(compiled), fleet.loaders ?? {}];
    if (!isSame(places(await core.fleets.prepare(compiled)), places(current))) {
      throw new ControlError(
        403,
        "a fleet with another root or other loaders looks at other files, and needs an admin token",
      );
    }
  }
  return { compiled: { ...compiled, sources }, faults };
}

export async function plan(node: Node, caller: Caller, proposal: Proposal & { host?: string }): Promise<Plan> {
  const { core } = node;
  const before = core.fleets.current;
  // The checks render with the real secrets, and a template could spell one out in a fault.
  const compilation =
    await (caller.role === "admin" ? checked(node, caller, proposal) : compileProposal(core, caller, proposal));
  const after = await core.fleets.prepare(compilation.compiled);
  const host = proposal.host === undefined
    ? undefined
    : findHost(after, proposal.host) ?? findHost(before, proposal.host);
  if (proposal.host !== undefined && !host) throw noSuchHost(after, proposal.host);
  const faults = [...compilation.faults, ...await clashesOf(before, after, core.state, node.service?.addresses)];
  if (caller.role !== "admin") {
    faults.push(warning("with a read-only token, the service's boot files and secrets are not checked"));
  }
  const made = await makePlan(before, after, { ...fileOptionsOf(core), state: core.state, host: host?.name });
  const changed = await differs(core, before, after, compilation.compiled);
  const isOwnFile = proposal.revision === undefined && caller.isLocal && proposal.origin?.sources[0] === node.fleetFile;
  if (node.fleetFile && changed && !isOwnFile) {
    const when = core.database.isShared
      ? "when the file changes"
      : "when the file changes, on SIGHUP and at its next start";
    faults.push(warning(`the service follows ${node.fleetFile}, and returns to that fleet ${when}`));
  }
  await collectGarbageAfter(after.hostCount);
  return { ...made, changed, faults };
}

/** What a stored revision changed. One whose forerunner has been pruned is shown whole. */
export async function changesOf(core: Core, revision: number): Promise<Plan> {
  const after = new FleetIndex(await stored(core, revision), revision);
  const earlier = await core.revisions.load(revision - 1);
  const before = new FleetIndex(earlier ?? { ...after.compiled, fleet: {}, texts: {} }, earlier ? revision - 1 : 0);
  return await makePlan(before, after, fileOptionsOf(core));
}

export async function apply(node: Node, caller: Caller, request: Proposal & Consent): Promise<Applied> {
  const { core } = node;
  const before = core.fleets.current;
  const { expect = before.revision } = request;
  if (expect !== before.revision) throw new RevisionMovedError(expect, before.revision);
  const { compiled } = await checked(node, caller, request);
  const after = core.fleets.indexOf(compiled);
  if (!await differs(core, before, after, compiled)) return { revision: before.revision, changed: false, installs: [] };
  const installs = (await installsOf(before, after, core.state)).filter(({ isNew }) => isNew);
  if (installs.length > 0 && !request.startInstalls) {
    const names = installs.slice(0, 10).map(({ machine }) => machine).join(", ") +
      (installs.length > 10 ? ", ..." : "");
    throw new ControlError(409, `this would start an install on ${names}; agree to it with --yes, or startInstalls`);
  }
  const note = [request.revision && `rollback to revision ${request.revision}`, request.note].filter(Boolean).join(
    ": ",
  );
  const { revision, changed } = await core.fleets.commit(compiled, { actor: caller.actor, note, expect });
  // A running service does this whenever its fleet changes.
  if (!node.service) await core.installs.reconcile(core.fleets.current);
  return { revision: revision.number, changed, installs };
}

/** Compiles a proposal and checks it against this node's files. Its faults are warnings, since errors are thrown. */
async function checked(node: Node, caller: Caller, proposal: Proposal): Promise<Compilation> {
  const { core } = node;
  const options = fileOptionsOf(core);
  const { current } = core.fleets;
  const digest = await digestOf(proposal, [current.revision, caller.isLocal]);
  const last = node.lastChecked;
  if (last?.hash === digest) {
    const index = core.fleets.indexOf({ ...last.compiled, fleet: { ...last.compiled.fleet, hosts: {} } });
    const lacking = new Faults();
    await checkFiles(index, new Preview(options).filesOf(index), lacking);
    if (lacking.list.length === 0) return last;
  }
  // What serving has left behind would lie under the peak that follows.
  await collectGarbageAfter(current.hostCount);
  const { compiled, faults: earlier } = await compileProposal(core, caller, proposal);
  const index = await core.fleets.prepare(compiled);
  // Such a host was rendered when the revision in force was checked.
  const isProven = isSameContext(current.compiled, index.compiled)
    ? ({ name, host }: NamedHost): boolean => isSame(own(current.fleet.hosts, name), host)
    : undefined;
  const found = await checkFleet({ compiled, faults: earlier }, {
    ...options,
    index,
    isProven,
    missingLoader: "warning",
  });
  if (hasErrors(found)) throw new FleetError([...earlier, ...found]);
  clearTimeout(node.lastChecked?.timer);
  const timer = setTimeout(() => node.lastChecked = undefined, CHECK_HOLDS_MS);
  Deno.unrefTimer(timer);
  node.lastChecked = { hash: digest, timer, compiled, faults: [...earlier, ...found] };
  return node.lastChecked;
}

/** A host at a time, so that the fleet is never one long text. */
async function digestOf({ fleet, texts, origin, revision }: Proposal, context: unknown): Promise<string> {
  const hosts: Record<string, unknown> = isRecord(fleet) && isRecord(fleet.hosts) ? fleet.hosts : {};
  const names = Object.keys(hosts);
  const rest = names.length > 0 ? { ...fleet as object, hosts: {} } : fleet;
  const digest = createHash("sha256").update(JSON.stringify([context, origin, revision, texts, rest]));
  await forEachPaced(names, (name) => void digest.update(JSON.stringify([name, hosts[name]])));
  return digest.digest("hex");
}

async function differs(core: Core, before: FleetIndex, after: FleetIndex, compiled: Compiled): Promise<boolean> {
  if (before.revision === 0) return true;
  // A fleet's own file must be recorded, or it would be served.
  const isExposed = (source: string): boolean =>
    isWithin(rootOf(after.compiled), source) && !before.compiled.sources.includes(source);
  if (!await isSameFleet(before, after) || after.compiled.sources.some(isExposed)) return true;
  // With `--root` the fleet in memory hides its own, which other nodes may use.
  return core.fleets.root !== undefined && (await stored(core, before.revision)).fleet.root !== compiled.fleet.root;
}

async function stored(core: Core, revision: number): Promise<Compiled> {
  const compiled = await core.revisions.load(revision);
  if (compiled) return compiled;
  const kept = await core.revisions.list();
  const range = kept.length > 0 ? `those kept are ${kept.at(-1)!.number} to ${kept[0].number}` : "none is stored yet";
  throw new ControlError(404, `there is no revision ${revision}; ${range}`);
}

function warning(message: string): Fault {
  return { severity: "warning", path: [], message };
}
