import type { Host } from "../../infra/types/mod.ts";
import { listOf } from "../../infra/values.ts";
import { LruMap } from "../../mod/collections/lru_map.ts";
import { type Client, machineId } from "../decide/client.ts";
import type { Who } from "./events/event.ts";
import { type Milestone, type Stage, stageAfter } from "./stage.ts";

export const UNKNOWN_MACHINES_KEPT = 10_000;
const DECLARED_MACHINES_KEPT = 1_000_000;
const CHOICE_MS = 120_000;

/** What this node has seen of one machine since it started. */
export interface Machine {
  /** Its MAC, or its UUID if the MAC is not known. */
  readonly id: string;
  readonly firstSeen: number;
  lastSeen: number;
  host?: string;
  /** What it said when it last tried to boot. */
  readonly client?: Client;
  /** When that was, by `performance.now()`. */
  readonly bootedAt?: number;
  /** The address that DHCP, ours or another server's, last gave it. */
  address?: string;
  readonly stage?: Stage;
  /** The name that it had when it reached that stage. */
  readonly stageHost?: string;
  profile?: string;
  /** Loaders that it has been sent since it last asked for a script. */
  readonly loaders: number;
  choice?: { readonly profile: string; readonly at: number };
}

type Writable = { -readonly [K in keyof Machine]: Machine[K] };

/** Machines seen on the wire. Undeclared ones have a list of their own, so that a flood of them evicts no host. */
export class Machines {
  readonly #declared = new LruMap<string, Machine>(DECLARED_MACHINES_KEPT, (_, machine) => this.#forget(machine));
  readonly #unknown = new LruMap<string, Machine>(UNKNOWN_MACHINES_KEPT, (_, machine) => this.#forget(machine));
  readonly #byAddress = new Map<string, Machine>();
  /** The card that last tried to boot with each UUID. */
  readonly #byUuid = new Map<string, Machine>();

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

  /** Notes that a machine was seen now, and gives its entry. `host` is its declared name, if it has one. */
  see(id: string, host: string | undefined): Machine {
    const now = Date.now();
    const known = this.get(id);
    const machine = known ?? { id, firstSeen: now, lastSeen: now, loaders: 0 };
    if (known && known.host !== host) (host ? this.#unknown : this.#declared).delete(id);
    // Called five times per lease, so refresh the LRU position at most once a second.
    const isDue = !host && Math.floor(now / 1000) !== Math.floor(machine.lastSeen / 1000);
    if (!known || known.host !== host || isDue) (host ? this.#declared : this.#unknown).set(id, machine);
    machine.host = host;
    machine.lastSeen = now;
    return machine;
  }

  /** Remembers what a boot client has said of itself. A running system says too little to replace that. */
  hear(client: Client, host: string | undefined): void {
    if (client.kind === "dhcp") return void this.see(machineId(client), host);
    const machine: Writable = this.see(machineId(client), host);
    if (machine.client?.uuid !== client.uuid) this.#forgetUuid(machine);
    if (client.uuid) this.#byUuid.set(client.uuid, machine);
    machine.client = client;
    machine.bootedAt = performance.now();
  }

  /** A host's cards that have been seen. A host with a UUID may boot from any card, and the last to do so is included. */
  cardsOf({ mac, uuid }: Host): Machine[] {
    const cards = [...listOf(mac), ...listOf(uuid)].flatMap((id) => this.get(id) ?? []);
    const last = uuid && this.#byUuid.get(uuid);
    return last && !cards.includes(last) ? [...cards, last] : cards;
  }

  /** Of a host's cards, the one that last tried to boot. */
  lastBooted(host: Host): Machine | undefined {
    return lastToBoot(this.cardsOf(host));
  }

  /** A separate memory that starts with a copy of one machine, for a dry run. */
  copyOf(id: string): Machines {
    const copy = new Machines();
    const machine = this.get(id);
    if (!machine) return copy;
    const own = Object.assign(copy.see(id, machine.host), machine);
    if (own.address) copy.setAddress(own, own.address);
    return copy;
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
    const machine: Writable = this.see(mac, host);
    machine.stage = stage;
    machine.stageHost = host;
    machine.profile = profile ?? machine.profile;
    if (stage === "loader") machine.loaders++;
    else if (stage !== "offered" && stage !== "leased") machine.loaders = 0;
    return stage;
  }

  #forget(machine: Machine): void {
    this.#forgetAddress(machine);
    this.#forgetUuid(machine);
  }

  #forgetUuid(machine: Machine): void {
    const uuid = machine.client?.uuid;
    if (uuid && this.#byUuid.get(uuid) === machine) this.#byUuid.delete(uuid);
  }

  #forgetAddress(machine: Machine): void {
    if (machine.address && this.#byAddress.get(machine.address) === machine) this.#byAddress.delete(machine.address);
  }
}

/** The card that last tried to boot. A running system's leases on the others do not count. */
export function lastToBoot(cards: readonly Machine[]): Machine | undefined {
  return cards.filter(({ client }) => client).sort((a, b) => b.bootedAt! - a.bootedAt!)[0];
}
