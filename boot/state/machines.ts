import { LruMap } from "../../mod/collections/lru_map.ts";
import type { Client } from "../decide/client.ts";
import type { Who } from "./events/event.ts";
import { type Milestone, type Stage, stageAfter } from "./stage.ts";

export const UNKNOWN_MACHINES_KEPT = 10_000;
const DECLARED_MACHINES_KEPT = 1_000_000;
const CHOICE_MS = 120_000;

/** What this node has seen of one machine since it started. */
export interface Machine {
  /** Its MAC, as a rule. */
  readonly id: string;
  readonly firstSeen: number;
  lastSeen: number;
  host?: string;
  /** What it said when it last tried to boot. */
  client?: Client;
  /** The address that DHCP, ours or another server's, last gave it. */
  address?: string;
  readonly stage?: Stage;
  profile?: string;
  /** Loaders that it has been sent since it last asked for a script. */
  readonly loaders: number;
  choice?: { readonly profile: string; readonly at: number };
}

/** Machines seen on the wire. Strangers are kept apart, so that a flood of them pushes out no declared host. */
export class Machines {
  readonly #declared = new LruMap<string, Machine>(DECLARED_MACHINES_KEPT);
  readonly #unknown = new LruMap<string, Machine>(UNKNOWN_MACHINES_KEPT, (_, machine) => this.#forgetAddress(machine));
  readonly #byAddress = new Map<string, Machine>();

  get(id: string): Machine | undefined {
    return this.#declared.peek(id) ?? this.#unknown.peek(id);
  }

  at(address: string): Machine | undefined {
    return this.#byAddress.get(address);
  }

  *all(): Generator<Machine> {
    yield* this.#declared.values();
    yield* this.#unknown.values();
  }

  /** `host` is its declared name, if it has one. */
  see(id: string, host: string | undefined): Machine {
    const now = Date.now();
    const known = this.get(id);
    const machine = known ?? { id, firstSeen: now, lastSeen: now, loaders: 0 };
    if (known && known.host !== host) (host ? this.#unknown : this.#declared).delete(id);
    // One lease comes here five times. To move up the list once a second is enough.
    const isDue = !host && Math.floor(now / 1000) !== Math.floor(machine.lastSeen / 1000);
    if (!known || known.host !== host || isDue) (host ? this.#declared : this.#unknown).set(id, machine);
    machine.host = host;
    machine.lastSeen = now;
    return machine;
  }

  setAddress(machine: Machine, address: string): void {
    if (machine.address !== address) this.#forgetAddress(machine);
    machine.address = address;
    this.#byAddress.set(address, machine);
  }

  /** What it picked from its PXE menu, if it did so in this boot. */
  choiceOf(id: string): string | undefined {
    const choice = this.get(id)?.choice;
    return choice && performance.now() - choice.at < CHOICE_MS ? choice.profile : undefined;
  }

  /** The only way in which a stage changes. Gives the stage that the machine entered, if it entered one. */
  advance({ mac, host }: Who, milestone: Milestone | undefined, profile?: string): Stage | undefined {
    if (!mac || !milestone) return undefined;
    const stage = stageAfter(this.get(mac)?.stage, milestone);
    if (!stage) return undefined;
    const machine: { -readonly [K in keyof Machine]: Machine[K] } = this.see(mac, host);
    machine.stage = stage;
    machine.profile = profile ?? machine.profile;
    if (stage === "loader") machine.loaders++;
    else if (stage !== "offered" && stage !== "leased") machine.loaders = 0;
    return stage;
  }

  #forgetAddress(machine: Machine): void {
    if (machine.address && this.#byAddress.get(machine.address) === machine) this.#byAddress.delete(machine.address);
  }
}
