// What a booting machine reports: that an install step has ended, and facts about its hardware.
import type { State } from "../../../infra/store/mod.ts";
import { bytesContent } from "../../../mod/content/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import { machineId } from "../../decide/client.ts";
import { Refusal } from "../../decide/refusal.ts";
import { identify } from "../../decide/subject.ts";
import type { Ticket } from "../../decide/ticket.ts";
import { readFacts } from "../../render/loaders/facts.ts";
import type { Emitter } from "../../state/events/event.ts";
import type { Installs } from "../../state/installs.ts";
import type { FleetInForce, LiveFleet } from "../../state/live_fleet.ts";
import { type Machines, UNKNOWN_MACHINES_KEPT } from "../../state/machines.ts";
import { type Admitted, assertTransport } from "./admission.ts";
import type { FileRequest, Served } from "./request.ts";

export interface DoneNeeds {
  readonly fleets: Pick<LiveFleet, "current" | "at">;
  readonly installs: Pick<Installs, "finish">;
  readonly machines: Pick<Machines, "advance">;
  readonly events: Emitter;
}

export interface FactsNeeds {
  readonly fleets: FleetInForce;
  readonly state: Pick<State, "get" | "all" | "transact">;
}

export function textReply(text: string, what: string = text): Served {
  return { content: bytesContent(`${text}\n`), what, type: "text/plain; charset=utf-8", isPrivate: true };
}

/** Ends the install step that the ticket names. */
export async function recordDone(
  { fleets, installs, machines, events }: DoneNeeds,
  request: FileRequest,
  { client, step, ...ticket }: Ticket,
): Promise<Served> {
  Object.assign(request.who, { mac: machineId(client), host: fleets.current.hostOf(client)?.name });
  if (request.method === "HEAD") return nothingEnded("a HEAD request ends no install");
  if (!step) return nothingEnded("this boot is not an install, so there is nothing to end");
  try {
    const index = await fleets.at(ticket.revision);
    // Only now, since the fleet may have changed while that revision was read.
    const { current } = fleets;
    const now = identify(current, client);
    const began = index ? identify(index, client, index.networks[ticket.network ?? -1], ticket.rules) : now;
    const record = await installs.finish(current, began, index === current ? began : now, step);
    if (!record) return nothingEnded("this install step had ended already");
    request.who.host = record.host;
    // The step has no name if its revision has been pruned and the host is gone from the one in force.
    const profile = record.done.at(-1) || undefined;
    const message = `install ${profile ?? "step"} has finished${
      record.finished ? ", and it was the last step" : "; the next boot runs the next step"
    }`;
    events.emit({
      kind: "install",
      outcome: record.finished ? "finished" : "step",
      ...request.who,
      stage: machines.advance(request.who, "install-reported", profile),
      profile,
      message,
    });
    return textReply("done", "the end of its install step");
  } catch (error) {
    throw new Refusal(503, `the end of the install could not be recorded; call again: ${messageOf(error)}`);
  }
}

function nothingEnded(reason: string): Served {
  return textReply(reason, `a reply that ${reason}`);
}

export async function recordFacts({ fleets, state }: FactsNeeds, { request, visit }: Admitted): Promise<Served> {
  assertTransport(visit, request, "loader");
  const { client, subject } = visit;
  const id = machineId(client);
  const values = readFacts(request.query ?? new URLSearchParams());
  const known = state.get("facts", id);
  if (
    request.method === "HEAD" || Object.keys(values).length === 0 ||
    JSON.stringify(known?.values) === JSON.stringify(values)
  ) {
    return textReply("nothing new", "its facts, unchanged");
  }
  if (
    !known && !subject.host && state.all("facts").size >= fleets.current.hostCount + UNKNOWN_MACHINES_KEPT
  ) {
    throw new Refusal(429, "the facts of too many undeclared machines are kept already");
  }
  await state.transact((transaction) => transaction.set("facts", id, { time: Date.now(), values }));
  return textReply(
    "recorded",
    `a record of its facts: ${Object.entries(values).map((entry) => entry.join("=")).join(", ")}`,
  );
}
