import type { Fault } from "../../infra/fault.ts";
import type { Core } from "../core.ts";
import type { Service } from "../service.ts";
import type { Gate } from "./gate.ts";

/** What is being operated: a state folder and, when it is running, its service. */
export interface Node {
  readonly core: Core;
  readonly service?: Pick<Service, "transfers" | "addresses" | "options">;
  readonly gate?: Gate;
  /** The store was opened without the node's state folder, so its keys are not at hand. */
  readonly hasNoFolder?: boolean;
  /** The file that `serve` was given. */
  readonly fleetFile?: string;
  /** The hash of the last fleet that passed every check, so that `apply` need not render again what `plan` just has. */
  lastChecked?: { readonly hash: string; readonly at: number; readonly faults: readonly Fault[] };
}
