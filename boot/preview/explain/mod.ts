import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { machineId, platformOf } from "../../decide/client.ts";
import { maskAllUrls } from "../plan/mask.ts";
import { DryRun, type Surroundings } from "./dry_run.ts";
import { maskedIndex } from "./masked_index.ts";
import { readQuestion } from "./question.ts";
import type { Explanation, Question } from "./types.ts";
import { valuesOf } from "./values.ts";
import { walkBoot } from "./walk.ts";

export { QuestionError } from "./question.ts";
export type * from "./types.ts";

/** Takes one machine through a boot with the service's own code. It changes nothing and reads no secret. */
export async function explain(fleet: FleetIndex, question: Question, around: Surroundings = {}): Promise<Explanation> {
  const masked = around.masked?.get(fleet) ?? await maskedIndex(fleet);
  around.masked?.set(fleet, masked);
  const { client, mac, network, notes } = readQuestion(masked, question, around);
  const walk = await walkBoot(new DryRun(masked, fleet, machineId(client), around), client, network, around);
  const { subject, boot, outcome } = walk;
  return maskAllUrls({
    revision: fleet.revision,
    name: subject.name,
    declared: subject.host !== undefined,
    mac,
    uuid: client.uuid,
    client: client.kind,
    arch: client.kind === "dhcp" || client.kind === "bootp" ? undefined : platformOf(subject.client)?.arch,
    network: subject.network?.name,
    rules: subject.rules.map((place) => fleet.fleet.rules![place].name ?? String(place + 1)),
    values: valuesOf(subject, boot),
    outcome,
    reason: walk.reason,
    profile: outcome === "ignore" ? undefined : boot?.name,
    exchanges: walk.exchanges,
    files: walk.files,
    kernelLine: walk.kernelLine,
    notes: [...new Set([...notes, ...walk.notes])],
  });
}
