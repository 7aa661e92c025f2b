import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { type State, StoreError } from "../../../infra/store/mod.ts";
import type { BootFiles, FileOptions } from "../../media/boot_files.ts";
import { DEFAULT_PORTS, type Ports } from "../../render/visit.ts";
import type { Allocator } from "../../serve/dhcp/allocator.ts";
import { authorizerUrl } from "../../state/access/authorizer.ts";
import type { Emitter, EventFields } from "../../state/events/event.ts";
import { Installs } from "../../state/installs.ts";
import { Judge, type JudgeNeeds } from "../../state/judge.ts";
import { Leases } from "../../state/leases.ts";
import type { FleetInForce } from "../../state/live_fleet.ts";
import { Machines } from "../../state/machines.ts";
import { Preview } from "../preview.ts";

/** What is known besides the fleet. All of it may be left out, and none of it is changed. */
export interface Surroundings extends FileOptions {
  readonly state?: Pick<State, "get" | "all" | "problem" | "isShared">;
  readonly leases?: Pick<Leases, "clock" | "holder" | "addressesOf" | "uuidOf" | "ipv6">;
  readonly machines?: Pick<Machines, "get" | "at" | "lastBooted" | "copyOf">;
  /** A running service's open DHCP offers. */
  readonly allocator?: Allocator;
  /** A running service's own. */
  readonly addresses?: readonly string[];
  readonly ports?: Ports;
  /** Keeps each fleet's masked copy, which takes a while to make for a large one. */
  readonly masked?: WeakMap<FleetIndex, FleetIndex>;
}

type Records = Pick<State, "get" | "all" | "watch" | "transact" | "problem" | "isShared">;

const ALLOWED = { allowed: true, reason: "the authorizer is assumed to allow it" } as const;

/** Masking changes no boot file, so they are looked up in the original, whose private paths are known already. */
class MaskedPreview extends Preview {
  constructor(readonly original: FleetIndex, files: FileOptions) {
    super(files);
  }

  override filesOf(): BootFiles {
    return super.filesOf(this.original);
  }
}

/**
 * Stand-ins for all that the service's own code needs to answer one machine. They read the real records, but commit
 * nothing, send nothing, read no secret and ask no authorizer.
 */
export class DryRun {
  readonly fleets: FleetInForce;
  readonly state: Records;
  readonly leases: NonNullable<Surroundings["leases"]>;
  readonly machines: Machines;
  readonly authorizer: JudgeNeeds["authorizer"];
  readonly judge: Judge;
  readonly installs: Installs;
  readonly tools: Preview;
  readonly ports: Ports;
  /** The events that the service would have logged. */
  readonly log: EventFields[] = [];
  readonly events: Emitter = { emit: (fields) => void this.log.push(fields) };

  /** `id` is the machine's MAC, or its UUID if it has none. `index` is the masked copy of `original`. */
  constructor(index: FleetIndex, original: FleetIndex, id: string, around: Surroundings) {
    const { authorize } = index.fleet;
    this.fleets = { current: index };
    this.state = readOnly(around.state);
    this.leases = around.leases ?? new Leases(this.state);
    this.machines = around.machines?.copyOf(id) ?? new Machines();
    this.authorizer = {
      current: authorize && {
        ask: (_, isBooting) => authorizerUrl(authorize, isBooting) ? Promise.resolve(ALLOWED) : undefined,
      },
    };
    this.judge = new Judge(this);
    this.installs = new Installs(this.state);
    this.tools = new MaskedPreview(original, { stateDir: around.stateDir, cache: around.cache });
    this.ports = around.ports ?? DEFAULT_PORTS;
  }
}

/** Runs each transaction against the real records, or against none, and drops what it writes. It fails if the store does. */
function readOnly(real: Surroundings["state"]): Records {
  const get: Records["get"] = (table, key) => real?.get(table, key);
  return {
    get,
    all: (table) => real?.all(table) ?? new Map(),
    watch: () => {},
    transact: (change) =>
      real?.problem
        ? Promise.reject(new StoreError(real.problem))
        : Promise.try(change, { get, set: () => {}, delete: () => {} }),
    problem: real?.problem,
    isShared: real?.isShared ?? false,
  };
}
