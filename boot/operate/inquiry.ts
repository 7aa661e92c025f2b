import { listOf } from "../../infra/values.ts";
import { explain, type Explanation, type Question, QuestionError } from "../preview/explain/mod.ts";
import { progressOf } from "../preview/explain/progress.ts";
import { maskAllUrls } from "../preview/plan/mask.ts";
import { ControlError, type FleetData } from "./control.ts";
import { eventsAbout } from "./event_feed.ts";
import type { Caller } from "./gate.ts";
import type { Node } from "./node.ts";

/** `explain`, with a node's records, files and addresses, and with what its service has seen. */
export async function inquire(
  node: Node,
  caller: Caller,
  request: Question & FleetData,
): Promise<Explanation> {
  const { core, service } = node;
  const given = request.fleet === undefined
    ? undefined
    : await (await import("./proposals.ts")).compileProposal(core, caller, request);
  const index = given ? core.fleets.indexOf(given.compiled) : core.fleets.current;
  if (!given && index.revision === 0) {
    throw new ControlError(409, "no fleet is stored yet; name one, or run bootloom apply");
  }
  const explanation = await explain(index, request, {
    stateDir: core.database.dir,
    cache: core.cache,
    state: core.state,
    stateProblem: core.database.isShared ? core.state.problem : undefined,
    masked: node.masked ??= new WeakMap(),
    addresses: service?.addresses,
    ports: core.ports,
    recall: (mac) => {
      const machine = core.machines.get(mac);
      const addresses = [...listOf(machine?.address), ...core.leases.addressesOf(mac)];
      return { client: machine?.client, address: addresses.find((one) => !one.includes(":")) ?? addresses[0] };
    },
  }).catch((error) => {
    throw error instanceof QuestionError ? new ControlError(404, error.message) : error;
  });
  if (!service) return explanation;
  const isAbout = eventsAbout(core, explanation.mac || explanation.uuid || explanation.name);
  return { ...explanation, progress: maskAllUrls(progressOf(core.events.recent().filter(isAbout), Date.now())) };
}
