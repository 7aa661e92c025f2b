import { Refusal } from "../../decide/refusal.ts";
import type { Tools } from "../../render/tools.ts";
import type { FleetInForce } from "../../state/live_fleet.ts";
import { type AdmittedByAddress, assertTransport } from "./admission.ts";
import { configName } from "./config_names.ts";
import { isOptionalFile } from "./loader_files.ts";
import type { Served } from "./request.ts";

export interface RootNeeds {
  readonly fleets: FleetInForce;
  readonly tools: Pick<Tools, "filesOf">;
}

/** A file under the fleet's `root`. Over TFTP, the case of its name does not matter. */
export async function rootFile(
  { fleets, tools }: RootNeeds,
  { request, visit }: AdmittedByAddress,
  segments: readonly string[],
): Promise<Served> {
  if (visit) assertTransport(visit, request, "system");
  try {
    const content = await tools.filesOf(fleets.current).requested(segments, request.transport === "tftp");
    return { content, what: segments.join("/") };
  } catch (error) {
    const isRoutine = error instanceof Refusal && error.status === 404 && isRoutineMiss(segments);
    throw isRoutine ? new Refusal(404, error.message, true) : error;
  }
}

/** Whether loaders ask for this path in a healthy boot, and carry on when it is absent. */
export function isRoutineMiss(segments: readonly string[]): boolean {
  return isOptionalFile(segments.at(-1) ?? "") || configName(segments) !== undefined;
}
