import type { FleetIndex } from "../../infra/fleet_index.ts";
import type { Service } from "../serve/service.ts";
import type { Core } from "../state/core.ts";
import type { Census } from "./census.ts";
import type { FileStatus } from "./control.ts";
import type { Gate } from "./gate.ts";
import type { LastChecked } from "./proposals.ts";

/** An open state folder and, if one is running on it, its service. `LocalControl` hands each operation its share. */
export interface Node {
  readonly core: Core;
  readonly service?: Pick<Service, "transfers" | "addresses" | "options" | "problems" | "allocator">;
  readonly gate?: Gate;
  /** The store was opened without the node's state folder, so the node's keys are not available. */
  readonly hasNoFolder?: boolean;
  /** The fleet file that `serve` was given. */
  readonly fleetFile?: string;
  readonly fileStatus?: () => FileStatus;
  /** Each fleet with its secrets masked. Cached for `explain`, which the dashboard calls every second. */
  masked?: WeakMap<FleetIndex, FleetIndex>;
  census?: Census;
  lastChecked?: LastChecked;
}
