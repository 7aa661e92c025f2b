import type { Surroundings } from "../preview/explain/dry_run.ts";
import { explain, type Explanation, type Question, QuestionError } from "../preview/explain/mod.ts";
import { progressOf } from "../preview/explain/progress.ts";
import { maskAllUrls } from "../preview/plan/mask.ts";
import type { LiveFleet } from "../state/live_fleet.ts";
import type { FileNeeds } from "./candidate.ts";
import { ControlError, type FleetData } from "./control.ts";
import { eventsAbout, type FeedNeeds } from "./event_feed.ts";
import type { Caller } from "./gate.ts";
import type { CompileNeeds } from "./proposals.ts";

interface InquiryNeeds {
  readonly core:
    & CompileNeeds
    & FeedNeeds
    & FileNeeds
    & Required<Pick<Surroundings, "state" | "leases" | "machines" | "ports">>
    & {
      readonly fleets: Pick<LiveFleet, "indexOf">;
    };
  readonly service?: Pick<Surroundings, "addresses" | "allocator">;
  masked?: Surroundings["masked"];
}

/** `explain`, with a node's records, files and addresses, and with what its service has seen. */
export async function inquire(
  node: InquiryNeeds,
  caller: Caller,
  request: Question & FleetData,
): Promise<Explanation> {
  const { core, service } = node;
  const given = request.fleet === undefined
    ? undefined
    : await (await import("./proposals.ts")).compileProposal(core, caller, request);
  const index = given ? await core.fleets.prepare(given.compiled) : core.fleets.current;
  if (!given && index.revision === 0) {
    throw new ControlError(409, "no fleet is stored yet; name one, or run bootloom apply");
  }
  const explanation = await explain(index, request, {
    ...core.tools.fileOptions,
    state: core.state,
    leases: core.leases,
    machines: core.machines,
    allocator: service?.allocator,
    addresses: service?.addresses,
    ports: core.ports,
    masked: node.masked ??= new WeakMap(),
  }).catch((error) => {
    throw error instanceof QuestionError ? new ControlError(404, error.message) : error;
  });
  if (!service) return explanation;
  const isAbout = eventsAbout(core, explanation.mac || explanation.uuid || explanation.name);
  return { ...explanation, progress: maskAllUrls(progressOf(core.events.recent().filter(isAbout), Date.now())) };
}
