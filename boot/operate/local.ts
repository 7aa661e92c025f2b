import { isUnattended } from "../../infra/profile.ts";
import type { AuditEntry, Token, Transaction } from "../../infra/store/mod.ts";
import { listOf } from "../../infra/values.ts";
import { parseMac } from "../../mod/net/mac.ts";
import { parseUuid } from "../../mod/net/uuid.ts";
import { suggest } from "../../mod/text/suggest.ts";
import { possibleInstalls } from "../decide/possible_boots.ts";
import type { Explanation, Question } from "../preview/explain/types.ts";
import type { Plan } from "../preview/plan/types.ts";
import type { AdminAction, EventDetails } from "../state/events/event.ts";
import { auditAfterwards, readAudit, transactWithAudit } from "./audit.ts";
import { Census } from "./census.ts";
import type * as api from "./control.ts";
import { type Control, ControlError } from "./control.ts";
import { readEvents } from "./event_feed.ts";
import { type Caller, keyOf, newSecret, SIGN_IN_SECONDS } from "./gate.ts";
import { findHost, hostRow, listHosts, listLeases, noSuchHost, undeclaredRow } from "./inventory.ts";
import { importLeases } from "./lease_import.ts";
import type { Node } from "./node.ts";
import type { Proposal } from "./proposals.ts";

const TRANSFERS_SHOWN = 100;

/** {@link Control} for a state folder that is open in this process. The admin API makes one for each request. */
export class LocalControl implements Control {
  readonly #core: Node["core"];

  constructor(readonly node: Node, readonly caller: Caller, readonly onClose: () => Promise<void> = async () => {}) {
    this.#core = node.core;
  }

  async status(): Promise<api.Status> {
    const { core, service } = this.node;
    const counts = await (this.node.census ??= new Census(core)).take();
    const { current } = core.fleets;
    const fleetFile = this.node.fileStatus?.();
    const transfers = service?.transfers() ?? [];
    return {
      running: service !== undefined,
      role: this.caller.role,
      revision: current.revision,
      problems: [
        ...new Set([...listOf(core.state.problem), ...service?.problems ?? [], ...listOf(fleetFile?.problem)]),
      ],
      fleetFile,
      interfaces: service?.options.interfaces ?? [],
      hosts: current.hostCount,
      profiles: current.profileNames.map((name) => ({ name, unattended: isUnattended(current.profile(name)!) })),
      ...counts,
      transfers: transfers.slice(0, TRANSFERS_SHOWN).map((one) => ({ ...one, what: core.events.clean(one.what) })),
      transferCount: transfers.length,
    };
  }

  async plan(request: Proposal & { host?: string }): Promise<Plan> {
    await this.#core.load();
    return await (await import("./proposals.ts")).plan(this.node, this.caller, request);
  }

  apply(request: api.FleetData & api.Consent): Promise<api.Applied> {
    return this.#change(request);
  }

  rollback(request: { revision: number } & api.Consent): Promise<api.Applied> {
    return this.#change(request);
  }

  async history({ limit }: { limit?: number } = {}): Promise<api.RevisionRow[]> {
    return (await this.#core.revisions.list(limit)).map(({ manifest: _, ...row }) => row);
  }

  async changes({ revision }: { revision: number }): Promise<Plan> {
    return await (await import("./proposals.ts")).changesOf(this.#core, revision);
  }

  async explain(request: Question & api.FleetData): Promise<Explanation> {
    return await (await import("./inquiry.ts")).inquire(this.node, this.caller, request);
  }

  hosts(query: api.HostQuery = {}): ReturnType<Control["hosts"]> {
    return listHosts(this.#core, query);
  }

  leases({ all = false }: { all?: boolean } = {}): Promise<api.LeaseRow[]> {
    return Promise.resolve(listLeases(this.#core, all));
  }

  async importLeases(leases: readonly api.NewLease[]): Promise<api.LeaseImport> {
    const result = await importLeases(this.#core, leases);
    await this.#auditAfterwards(
      "import-leases",
      `${result.imported} leases imported, ${result.skipped.length} skipped`,
    );
    return result;
  }

  async events(query: api.EventQuery = {}): Promise<api.EventPage> {
    this.#running("events are kept only by a running service");
    return await readEvents(this.#core, query);
  }

  async reinstall({ host: text, cancel = false }: { host: string; cancel?: boolean }): Promise<api.HostRow> {
    const core = this.#core;
    const index = core.fleets.current;
    const named = findHost(index, text);
    if (!named) throw noSuchHost(index, text);
    if (!cancel && possibleInstalls(index, named.host).length === 0) {
      throw new ControlError(409, `host ${named.name} has no install; give it one in the fleet`);
    }
    await core.installs.reset(named, cancel);
    const detail = `host ${named.name} ${cancel ? "needs no install" : "installs at its next network boot"}`;
    await this.#auditAfterwards(cancel ? "cancel-install" : "reinstall", detail, { host: named.name });
    return hostRow(core, index, named);
  }

  async approve({ mac: text, profile }: { mac: string; profile: string }): Promise<api.HostRow> {
    const core = this.#core;
    const index = core.fleets.current;
    const mac = machineIdOf(text);
    const declared = index.hostWith(mac) ?? index.hostWith(core.machines.get(mac)?.client?.uuid);
    if (declared) {
      throw new ControlError(409, `${mac} is the declared host ${declared.name}; set its profile in the fleet`);
    }
    if (!index.profile(profile)) {
      throw new ControlError(
        404,
        `there is no profile ${JSON.stringify(profile)}; ${suggest(profile, index.profileNames)}`,
      );
    }
    await this.#transact("approve", `${mac} boots profile ${profile}`, { mac, profile }, (transaction) => {
      transaction.set("approval", mac, { profile, time: Date.now() });
    });
    return undeclaredRow(core, mac);
  }

  async revokeApproval({ mac: text }: { mac: string }): Promise<api.HostRow> {
    const mac = machineIdOf(text);
    await this.#transact("revoke-approval", `${mac} is no longer approved`, { mac }, (transaction) => {
      if (!transaction.get("approval", mac)) throw new ControlError(404, `${mac} has no approval`);
      transaction.delete("approval", mac);
    });
    const machine = this.#core.machines.get(mac);
    if (machine) machine.profile = undefined;
    return undeclaredRow(this.#core, mac);
  }

  async wake({ machine }: { machine: string }): ReturnType<Control["wake"]> {
    const { options } = this.#running("only a running service sends packets, on the interfaces that it was given");
    const sent = (await import("./wake.ts")).wake(this.#core, options.interfaces, machine);
    const { mac } = sent[0];
    const detail = `sent Wake-on-LAN to ${sent.map((one) => `${one.mac} on ${one.interface}`).join(", ")}`;
    await this.#auditAfterwards("wake", detail, { mac, host: this.#core.fleets.current.hostWith(mac)?.name });
    return sent;
  }

  tokens(): Promise<Token[]> {
    return Promise.resolve([...this.#core.state.all("token").values()].sort((a, b) => a.time - b.time));
  }

  async createToken({ name, role }: Pick<Token, "name" | "role">): Promise<Token & { token: string }> {
    if (!/^\w[\w.@-]{0,63}$/.test(name)) {
      throw new ControlError(
        400,
        "a token's name is up to 64 letters, digits and . _ @ -, and starts with a letter or digit",
      );
    }
    const token = newSecret();
    const record = { name, role, time: Date.now() };
    await this.#transact("create-token", `token ${name}, with the role ${role}`, {}, (transaction) => {
      if (this.#keysOf(name).length > 0) throw new ControlError(409, `there is a token named ${name} already`);
      transaction.set("token", keyOf(token), record);
    });
    return { ...record, token };
  }

  revokeToken({ name }: { name: string }): Promise<Token> {
    return this.#transact("revoke-token", `token ${name}`, {}, (transaction) => {
      const keys = this.#keysOf(name);
      const token = keys.length > 0 && transaction.get("token", keys[0]);
      if (!token) throw new ControlError(404, `there is no token named ${JSON.stringify(name)}`);
      for (const key of keys) transaction.delete("token", key);
      return token;
    });
  }

  audit({ limit = Infinity }: { limit?: number } = {}): Promise<AuditEntry[]> {
    return Promise.resolve(readAudit(this.#core.state, limit));
  }

  signIn(): ReturnType<Control["signIn"]> {
    const { gate } = this.node;
    if (!gate) return Promise.reject(notRunning("the dashboard is served by a running service"));
    return Promise.resolve({ code: gate.newCode(this.caller), seconds: SIGN_IN_SECONDS });
  }

  async backup(): Promise<Uint8Array> {
    if (this.node.hasNoFolder) {
      throw new ControlError(400, "a backup holds a node's keys too; name its folder with --state");
    }
    const bytes = await (await import("./backup.ts")).makeBackup(this.#core);
    await this.#auditAfterwards("backup", "a backup was taken, with the keys");
    return bytes;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.onClose();
  }

  async #change(request: Proposal & api.Consent): Promise<api.Applied> {
    await this.#core.load();
    return await (await import("./proposals.ts")).apply(this.node, this.caller, request);
  }

  #transact<T>(
    action: AdminAction,
    detail: string,
    about: Partial<EventDetails>,
    change: (transaction: Transaction) => T,
  ): Promise<T> {
    return transactWithAudit(this.#core, { actor: this.caller.actor, action, detail, about }, change);
  }

  #auditAfterwards(action: AdminAction, detail: string, about?: Partial<EventDetails>): Promise<void> {
    return auditAfterwards(this.#core, { actor: this.caller.actor, action, detail, about });
  }

  #keysOf(name: string): string[] {
    return [...this.#core.state.all("token")].filter(([, token]) => token.name === name).map(([key]) => key);
  }

  #running(why: string): NonNullable<Node["service"]> {
    if (!this.node.service) throw notRunning(why);
    return this.node.service;
  }
}

function notRunning(why: string): ControlError {
  return new ControlError(409, `no service is running on this state folder, and ${why}`);
}

/** Links without Ethernet addresses have longer identifiers, and DHCPv6 may give only a UUID. */
function machineIdOf(text: string): string {
  const id = parseMac(text) ?? parseUuid(text) ?? /^[0-9a-f]{2}(:[0-9a-f]{2}){6,19}$/.exec(text.toLowerCase())?.[0];
  if (!id) throw new ControlError(400, `${JSON.stringify(text)} is not a MAC address`);
  return id;
}
