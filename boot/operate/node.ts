import type { Compilation } from "../../infra/compile/mod.ts";
import type { FleetIndex } from "../../infra/fleet_index.ts";
import type { Service } from "../serve/service.ts";
import type { Core } from "../state/core.ts";
import type { Gate } from "./gate.ts";

/** What is being operated: a state folder and, when it is running, its service. */
export interface Node {
  readonly core: Core;
  readonly service?: Pick<Service, "transfers" | "addresses" | "options" | "problems">;
  readonly gate?: Gate;
  /** The store was opened without the node's state folder, so its keys are not at hand. */
  readonly hasNoFolder?: boolean;
  /** The file that `serve` was given. */
  readonly fleetFile?: string;
  /** For `explain`, which the dashboard asks every second. */
  masked?: WeakMap<FleetIndex, FleetIndex>;
  /** The last fleet that passed every check, kept for a while so that `apply` need not redo the work of `plan`. */
  lastChecked?: Compilation & { readonly hash: string; readonly timer: ReturnType<typeof setTimeout> };
}
