// Random edits of a fleet, during and after installs, against a model that knows which machine is which.
import assert from "node:assert/strict";
import { decide } from "../../../boot/decide/decide.ts";
import { identify } from "../../../boot/decide/subject.ts";
import { recordDone } from "../../../boot/serve/files/reports.ts";
import { Installs } from "../../../boot/state/installs.ts";
import { Machines } from "../../../boot/state/machines.ts";
import { recordStart } from "../../../boot/state/start_install.ts";
import { FleetIndex } from "../../../infra/fleet_index.ts";
import { memoryState } from "../../support/memory_state.ts";
import { seeded } from "../../support/seeded.ts";

const STEPS = ["first", "second"];
const NAMES = ["n1", "n2", "n3", "n4", "n5", "n6"];
const profiles = { first: { type: "linux" }, second: { type: "linux" }, disk: { type: "local" } };

class World {
  state = memoryState();
  revisions = new Map();
  fleets = { at: (number) => this.revisions.get(number) };
  events = { emit() {} };
  /** Each has `name` while it is declared, its `cards`, its `done` steps, and the `ticket` of a running installer. */
  all = [];
  /** The removed machines that have a record, by the name that they last had. */
  removed = new Map();
  spent = [];
  log = [];
  serial = 0;

  constructor(readonly random) {
    this.restart();
  }

  restart() {
    this.installs = new Installs(this.state);
    this.machines = new Machines();
  }

  get declared() {
    return this.all.filter(({ name }) => name);
  }

  newCard() {
    return `52:54:00:00:00:${(++this.serial).toString(16).padStart(2, "0")}`;
  }

  /** A machine with no record that takes a removed one's name cannot be told from a new card, so that is left out. */
  mayTake(machine, name) {
    return machine.hasRecord || !this.removed.has(name);
  }

  freeName(machine) {
    return this.random.pick(
      NAMES.filter((name) => this.mayTake(machine, name) && !this.all.some((one) => one.name === name)),
    );
  }

  async apply() {
    const hosts = this.declared.map((
      { name, cards, uuid },
    ) => [name, { mac: cards, uuid, install: STEPS, profile: "disk" }]);
    const fleet = { profiles, hosts: Object.fromEntries(hosts) };
    const index = this.fleets.current = new FleetIndex({ fleet, texts: {} }, ++this.serial);
    this.revisions.set(index.revision, index);
    this.log.push(hosts.map(([name, { mac }]) => `${name}=${mac}`).join(" "));
    // A machine may ask before the records have been reconciled.
    this.verify();
    if (this.random.chance(0.2)) await this.report(this.random.pick(this.all));
    if (this.random.chance(0.2)) this.restart();
    await this.installs.reconcile(index);
    for (const { name } of this.declared) this.removed.delete(name);
  }

  decide({ cards, uuid }) {
    const subject = identify(this.fleets.current, { mac: this.random.pick(cards), uuid, kind: "uefi" });
    return { subject, ...decide(this.fleets.current, subject, { state: this.state }) };
  }

  verify() {
    for (const machine of this.declared) {
      assert.equal(
        this.decide(machine).boot?.name,
        STEPS[machine.done] ?? "disk",
        [machine.name, ...this.log].join("\n"),
      );
    }
  }

  async boot(machine) {
    const { subject, boot } = this.decide(machine);
    if (!boot.step || machine.ticket) return;
    await recordStart(this, { subject, parts: { pass: { nonce: this.log.length } } }, boot, {});
    machine.ticket = { client: subject.client, step: boot.step, revision: this.fleets.current.revision, rules: [] };
    machine.hasRecord = true;
  }

  async report(machine) {
    if (!machine?.ticket) return;
    await this.call(machine.ticket);
    this.log.push(`${machine.ticket.client.mac} reports`);
    this.spent.push(machine.ticket);
    // A machine that is not declared has no step left.
    Object.assign(machine, { ticket: undefined, done: machine.name ? machine.done + 1 : STEPS.length });
  }

  call(ticket) {
    return recordDone(this, { method: "POST", who: {} }, ticket);
  }
}

/** An edit returns true if it has changed the fleet. */
const ACTIONS = {
  add(world) {
    const uuid = world.random.chance(0.3) ? `uuid-${++world.serial}` : undefined;
    const machine = { cards: [world.newCard()], uuid, done: 0 };
    return (machine.name = world.freeName(machine)) && world.all.push(machine);
  },
  rename(world, machine) {
    return machine.name = world.freeName(machine) ?? machine.name;
  },
  swap(world, machine) {
    const other = world.random.pick(world.declared);
    return [machine.name, other.name] = [other.name, machine.name];
  },
  shift(world) {
    const order = world.declared;
    const last = world.freeName(order.at(-1));
    if (!last) return false;
    const first = order[0].name;
    order.forEach((machine, at) => machine.name = order[at + 1]?.name ?? last);
    if (world.random.chance(0.5)) world.all.push({ name: first, cards: [world.newCard()], done: 0 });
    return true;
  },
  replaceBoard(world, machine) {
    return Object.assign(machine, { old: machine.cards, cards: [world.newCard()], uuid: undefined });
  },
  putBoardBack(_, machine) {
    // A board that was taken out after an install stays finished, whatever has happened since.
    return machine.old && !machine.wasReset && Object.assign(machine, { cards: machine.old, old: machine.cards });
  },
  changeOneCard(world, machine) {
    return machine.cards = [world.random.pick(machine.cards), world.newCard()];
  },
  remove(world, machine) {
    if (machine.hasRecord) world.removed.set(machine.name, machine);
    machine.name = undefined;
    return true;
  },
  removeAndTakeName(world, machine) {
    const heir = world.random.pick(world.declared);
    if (heir === machine || !heir.hasRecord) return false;
    [heir.name, machine.name] = [machine.name, undefined];
    return true;
  },
  addAgain(world) {
    const machine = world.random.pick(world.all.filter(({ name }) => !name));
    const oldName = world.removed.keys().find((name) => world.removed.get(name) === machine);
    if (!machine) return false;
    if (oldName && world.random.chance(0.5)) {
      Object.assign(machine, { name: oldName, cards: [world.newCard()], uuid: undefined });
    } else machine.name = world.freeName(machine);
    if (machine.name) world.removed.delete(oldName);
    return machine.name;
  },
  async boot(world, machine) {
    await world.boot(machine);
  },
  async report(world) {
    await world.report(world.random.pick(world.all.filter(({ ticket }) => ticket)));
  },
  async reportAgain(world) {
    if (world.spent.length > 0) await world.call(world.random.pick(world.spent));
  },
  async reinstall(world, machine) {
    await world.installs.reset(world.fleets.current.hostNamed(machine.name));
    if (machine.ticket) world.spent.push(machine.ticket);
    Object.assign(machine, { done: 0, ticket: undefined, hasRecord: true, wasReset: true });
  },
  prune(world) {
    world.revisions = new Map([[world.fleets.current.revision, world.fleets.current]]);
  },
};

Deno.test("each machine runs each step once, whatever happens to names and cards", async () => {
  const names = [...Object.keys(ACTIONS), "boot", "boot", "boot", "report"];
  let reports = 0;
  for (let seed = 0; seed < 80; seed++) {
    const world = new World(seeded(seed));
    for (let turn = 0; turn < 50; turn++) {
      const machine = world.random.pick(world.declared);
      const action = machine ? world.random.pick(names) : "add";
      world.log.push(`${action} ${machine?.name}`);
      if (await ACTIONS[action](world, machine)) await world.apply();
      world.verify();
    }
    reports += world.spent.length;
  }
  assert.ok(reports > 200, String(reports));
});
