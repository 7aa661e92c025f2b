import type { IndexedNetwork } from "../../../infra/network.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import { describeClient, machineId } from "../../decide/client.ts";
import { type Decision, isFailure } from "../../decide/decide.ts";
import { identify } from "../../decide/subject.ts";
import { type Handoff, handoff } from "../../render/handoff.ts";
import type { Tools } from "../../render/tools.ts";
import { newPass, type Ports, Visit } from "../../render/visit.ts";
import type { EventDetails, EventFields, Level, Outcome, Who } from "../../state/events/event.ts";
import type { Judge } from "../../state/judge.ts";
import type { Machines } from "../../state/machines.ts";
import type { Milestone } from "../../state/stage.ts";
import { recordStart, type StartNeeds } from "../../state/start_install.ts";
import type { DhcpRequest } from "./request.ts";

/** A machine that has been sent this many loaders without asking for a script is in a boot loop. */
const LOADER_LOOP = 5;
/** Requests with one transaction ID within this time count as one boot. */
const SAME_BOOT_MS = 30_000;

export interface BootNeeds extends StartNeeds {
  readonly machines: Pick<Machines, "get" | "see" | "hear" | "advance" | "setAddress">;
  readonly judge: Pick<Judge, "decide">;
  readonly tools: Tools;
  readonly ports: Ports;
}

/** What differs between DHCPv4 and DHCPv6 in telling a client what to boot. `Fields` is the part of the reply. */
export interface BootWriter<Fields> {
  menu(visit: Visit): Fields;
  file(visit: Visit, first: Handoff): Fields;
}

/** What a decision comes to for one client: what to put in the reply, and what to report. */
export interface BootPlan<Fields> {
  readonly fields?: Fields;
  readonly handoff?: Handoff;
  readonly summary: string;
  /** The machine was meant to boot, and cannot. */
  readonly isFailure: boolean;
}

/** A reply that is about to be sent. */
export interface Sending {
  /** It offers an address or a boot, and waits for the client's request. */
  readonly isOffer: boolean;
  /** Such as `offered 192.0.2.11 to`. */
  readonly verb: string;
  readonly address?: string;
  /** The boot file's name or URL. */
  readonly path?: string;
}

type Family = "dhcp" | "dhcp6";
type SharedOutcome = Outcome<"dhcp"> & Outcome<"dhcp6">;
type Details = Pick<EventDetails, "level" | "address" | "stage" | "profile" | "path">;

/** The part of one answer that both families share: who the client is, what it boots, and the events that say so. */
export class BootStep<Kind extends Family = Family, Fields = unknown> {
  visit!: Visit;
  /** Set by {@link decide}. */
  decision: Decision | undefined;
  /** Set by {@link planBoot}. */
  plan: BootPlan<Fields> | undefined;
  /** Why the client got no answer, or no address. */
  refusal: string | undefined;
  #choice: string | undefined;

  constructor(
    readonly needs: BootNeeds,
    readonly kind: Kind,
    readonly request: DhcpRequest<{ readonly xid: number }>,
  ) {}

  /** Puts the client on a network, which decides the rules that match. `server` is our address there. */
  enter(network: IndexedNetwork, server: string, address?: string): void {
    const { index, client } = this.request;
    const before: Visit | undefined = this.visit;
    const isSame = before?.subject.network === network;
    if (!isSame) this.decision = undefined;
    this.visit = new Visit(this.needs.tools, {
      index,
      subject: isSame ? before.subject : identify(index, client, network),
      site: { address: server, ports: this.needs.ports },
      pass: before?.parts.pass ?? newPass(index, true),
      address,
    });
  }

  /**
   * Decides, once for each network entered. False when the machine is not to be answered. `choice` is the profile
   * that this request picked from a PXE menu.
   */
  async decide(choice?: string): Promise<boolean> {
    if (this.decision) return true;
    const { index, client, host } = this.request;
    this.needs.machines.hear(client, host?.name);
    this.#choice = choice;
    const decision = this.decision = await this.needs.judge.decide(index, this.visit.subject, { choice });
    if (decision.outcome === "ignore") this.ignore(decision.reason, "warn", "boot-refused");
    return decision.outcome !== "ignore";
  }

  /** `isLast` marks the reply after which the client fetches its file. Throws if an install may not start. */
  async planBoot(writer: BootWriter<Fields>, isLast: boolean): Promise<BootPlan<Fields>> {
    const { visit } = this;
    const decision = this.decision!;
    const plan = this.plan = await planOf(visit, decision, writer, this.#choice !== undefined);
    if (!isLast || !plan.handoff?.isFinal || decision.outcome !== "boot") return plan;
    // The machine will ask for nothing more that carries a ticket, so this reply is the start of its boot.
    const nonce = (this.request.packet.xid ^ Math.floor(Date.now() / SAME_BOOT_MS)) >>> 0;
    await recordStart(this.needs, visit.with({ pass: { ...visit.parts.pass, nonce } }), decision.boot, this.#who);
    return plan;
  }

  /** Reports a reply, and moves the machine on to the stage that it stands for. */
  reportReply({ isOffer, verb, address, path }: Sending): void {
    const [{ client }, decision, plan] = [this.request, this.decision!, this.plan!];
    const { machines } = this.needs;
    const isSystem = client.kind === "dhcp";
    const loaders = plan.handoff && machines.get(machineId(client))?.loaders || 0;
    const isLooping = loaders >= LOADER_LOOP;
    const loop = isLooping
      ? `. It has been sent a loader ${loaders} times and never asked for its script, so the loader may not suit it`
      : "";
    const progress = isSystem
      ? (isOffer ? "system-offered" : "system-leased")
      : (isOffer ? "boot-offered" : "boot-leased");
    const profile = decision.outcome === "boot" ? decision.boot.name : undefined;
    const stage = machines.advance(this.#who, this.#setback() ?? progress, profile);
    const about = isSystem && decision.outcome === "address" ? "" : `; ${plan.summary}${loop}`;
    this.report(isOffer ? "offer" : "ack", `${verb} ${describeClient(client)}${about}`, {
      level: plan.isFailure || isLooping ? "warn" : "info",
      address,
      stage,
      profile,
      path,
    });
  }

  /** A proxy that has nothing for the client to boot sends no reply. */
  ignoreWithoutBoot(): undefined {
    return this.ignore(this.plan!.summary, this.plan!.isFailure ? "warn" : "info", this.#setback());
  }

  ignore(reason: string, level?: Level, milestone?: Milestone): undefined {
    this.refusal = reason;
    const stage = this.needs.machines.advance(this.#who, milestone);
    this.report("ignored", `ignored ${describeClient(this.request.client)}: ${reason}`, { level, stage });
  }

  reportDecline(address: string, isReserved: boolean): void {
    const advice = isReserved
      ? "it is this host's reserved address, so find the other machine"
      : "it stays out of the pool for an hour";
    this.report("decline", `it found ${address} in use by another machine; ${advice}`, { level: "warn", address });
  }

  /** Remembers the client's address, so that its TFTP and HTTP requests can be told from another machine's. */
  noteAddress(address: string): void {
    const [{ machines }, { client, host }] = [this.needs, this.request];
    machines.setAddress(machines.see(machineId(client), host?.name), address);
  }

  report(outcome: Outcome<Kind> | SharedOutcome, message: string, details: Details = {}): void {
    const { client, host, wire } = this.request;
    const { level, address, stage, profile, path } = details;
    // Every field is written out, so that V8 sees objects of one shape on this hot path.
    this.needs.events.emit({
      kind: this.kind,
      mac: machineId(client),
      host: host?.name,
      client: client.kind,
      interface: wire.name,
      outcome,
      level,
      address,
      stage,
      profile,
      path,
      message,
    } as EventFields<Family>);
  }

  get #who(): Who {
    return { mac: machineId(this.request.client), host: this.request.host?.name };
  }

  /** What has happened to a machine that gets no boot, if that is worth a stage. */
  #setback(): Milestone | undefined {
    const { outcome } = this.decision!;
    if (outcome === "held") return "held-for-approval";
    if (outcome === "stopped") return "install-stopped";
    return this.plan!.isFailure ? "boot-refused" : undefined;
  }
}

async function planOf<Fields>(
  visit: Visit,
  decision: Decision,
  writer: BootWriter<Fields>,
  isPinned: boolean,
): Promise<BootPlan<Fields>> {
  const { reason } = decision;
  try {
    if (decision.outcome === "pxe-menu") {
      return { fields: writer.menu(visit), summary: `it is shown a menu, because ${reason}`, isFailure: false };
    }
    if (decision.outcome !== "boot") {
      return { summary: `no boot file, because ${reason}`, isFailure: isFailure(decision) };
    }
    const first = await handoff(visit, decision.boot, isPinned);
    const fields = writer.file(visit, first);
    return { fields, handoff: first, summary: `it gets ${first.what}, because ${reason}`, isFailure: false };
  } catch (error) {
    return { summary: `no boot file, although ${reason}: ${messageOf(error)}`, isFailure: true };
  }
}
