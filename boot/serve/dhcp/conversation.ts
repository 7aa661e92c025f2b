import type { IndexedNetwork } from "../../../infra/network.ts";
import { type DhcpPacket, MessageType, Option } from "../../../mod/dhcp/mod.ts";
import { formatIpv4 } from "../../../mod/net/ipv4.ts";
import { seconds } from "../../../mod/text/duration.ts";
import { type Client, describeClient } from "../../decide/client.ts";
import type { Decision } from "../../decide/decide.ts";
import { identify, quirksOf } from "../../decide/subject.ts";
import { newPass, Visit } from "../../render/visit.ts";
import type { Core } from "../../state/core.ts";
import type { EventFields } from "../../state/events/event.ts";
import { recordStart } from "../../state/start_install.ts";
import { menuChoice, type Role } from "./boot_fields.ts";
import { optionText } from "./classify.ts";
import { addressOption, type Applicant, type Arrival, serverAddressFor } from "./exchange.ts";
import { type Denial, type Leasing, networkAt } from "./leasing.ts";
import { type BootPlan, buildReply, planBoot, type ReplyParts, serverIdFor } from "./reply.ts";

export const DEFAULT_LEASE_SECONDS = 12 * 3600;
/** A machine that has been sent this many loaders without asking for a script is going round in a circle. */
const LOADER_LOOP = 5;

type Saying = Pick<EventFields<"dhcp">, "outcome" | "level" | "address" | "stage" | "profile" | "path" | "message">;

/** One packet from one client, and the answer to it. Every way out says why. */
export class Conversation {
  #visit!: Visit;
  #decision!: Decision;
  #choice: string | undefined;

  constructor(
    readonly core: Core,
    readonly leasing: Leasing,
    readonly request: DhcpPacket,
    readonly arrival: Arrival,
    readonly applicant: Applicant,
  ) {}

  get #client(): Client {
    return this.applicant.client;
  }

  get #type(): number | undefined {
    return this.request.options.get(Option.MessageType)?.[0];
  }

  get #requested(): number | undefined {
    return addressOption(this.request, Option.RequestedAddress);
  }

  async answer(): Promise<DhcpPacket | undefined> {
    const type = this.#type;
    const network = this.leasing.homeOf(
      this.applicant,
      type === MessageType.Discover ? undefined : this.request.ciaddr || this.#requested,
    );
    this.#enter(network);
    if (
      this.arrival.isBootServer ||
      type === MessageType.Request && menuChoice(this.request, this.#visit.subject) && this.request.ciaddr
    ) {
      const isAsking = type === MessageType.Request || type === MessageType.Inform;
      return isAsking
        ? await this.#sayWhatToBoot(MessageType.Ack, "boot-server")
        : this.ignore("port 4011 answers only requests");
    }
    if (network.settings.mode === "proxy") return await this.#asProxy();
    if (type === MessageType.Release) return await this.#release();
    if (type === MessageType.Decline) return await this.#decline();
    const isUnwanted = network.settings.bootClientsOnly && this.#client.kind === "dhcp";
    if (isUnwanted && this.core.leases.addressesOf(this.#client.mac).length === 0) {
      return this.ignore(`network ${network.name} answers only boot clients`);
    }
    const serverId = addressOption(this.request, Option.ServerId);
    if (type === MessageType.Request && serverId !== undefined && serverId !== serverIdFor(this.#visit, this.request)) {
      this.leasing.allocator.withdraw(this.#client.mac);
      return this.ignore(`it chose the server at ${formatIpv4(serverId)}`);
    }
    if (!await this.#decide()) return undefined;
    if (type === MessageType.Discover || type === undefined) return await this.#offer();
    if (type === MessageType.Request) return await this.#confirm(serverId === undefined);
    if (type === MessageType.Inform) return await this.#inform();
    return this.ignore(`message type ${type} is not one that a client sends`);
  }

  ignore(reason: string, more: Pick<Saying, "level" | "stage"> = {}): undefined {
    this.#say({ outcome: "ignored", message: `ignored ${describeClient(this.#client)}: ${reason}`, ...more });
  }

  #say({ outcome, level, address, stage, profile, path, message }: Saying): void {
    const { client, host, wire } = this.applicant;
    const milestone = ({
      refused: "boot-refused",
      held: "held-for-approval",
      stopped: "install-stopped",
      offered: "boot-offered",
      leased: "boot-leased",
    } as const)[stage as "held"];
    this.core.machines.advance({ mac: client.mac, host: host?.name }, milestone, profile);
    this.core.events.emit({
      kind: "dhcp",
      mac: client.mac,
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
    });
  }

  #enter(network: IndexedNetwork, address?: number): void {
    const { index, client, wire } = this.applicant;
    const site = { address: formatIpv4(serverAddressFor(network, wire)), ports: this.core.ports };
    const subject = this.#visit?.subject.network === network ? this.#visit.subject : identify(index, client, network);
    const pass = this.#visit?.parts.pass ?? newPass(index, true);
    this.#visit = new Visit(this.core.tools, {
      index,
      subject,
      site,
      pass,
      address: address ? formatIpv4(address) : undefined,
    });
  }

  /** False when the machine is not to be answered. */
  async #decide(): Promise<boolean> {
    const { index, client, subject } = this.#visit;
    const machine = this.core.machines.see(client.mac, this.applicant.host?.name);
    if (client.kind !== "dhcp") machine.client = client;
    this.#choice = menuChoice(this.request, subject);
    if (this.#choice) machine.choice = { profile: this.#choice, at: performance.now() };
    // Firmware that starts afresh is shown the menu again.
    else if (client.kind !== "ipxe" && this.#type === MessageType.Discover) machine.choice = undefined;
    this.#decision = await this.core.judge.decide(index, subject, { choice: this.#choice });
    if (this.#decision.outcome === "ignore") this.ignore(this.#decision.reason, { level: "warn", stage: "refused" });
    return this.#decision.outcome !== "ignore";
  }

  /** Moves to the network of the address that the client gets, where other rules may apply. */
  async #settleAt(address: number): Promise<boolean> {
    const before = this.#visit.subject;
    this.#enter(networkAt(this.applicant, address) ?? before.network!, address);
    return this.#visit.subject === before || await this.#decide();
  }

  get #leaseTime(): number {
    return Math.ceil(seconds(this.#visit.subject.settings.leaseTime, DEFAULT_LEASE_SECONDS));
  }

  async #offer(): Promise<DhcpPacket | undefined> {
    const isBootp = this.#type === undefined;
    const { network, host } = this.#visit.subject;
    if (isBootp && !host?.ip && !network!.settings.dynamicBootp) {
      return this.ignore(`it has no reserved address, and network ${network!.name} does not set dynamicBootp`);
    }
    const address = await this.leasing.offer(this.applicant, this.#requested);
    if (typeof address !== "number") return this.ignore(address.reason, { level: "warn" });
    if (!await this.#settleAt(address)) return undefined;
    const text = formatIpv4(address);
    if (isBootp && host?.ip !== text && !this.#visit.subject.network!.settings.dynamicBootp) {
      this.leasing.allocator.withdraw(this.#client.mac);
      return this.ignore(
        `its reserved address cannot be given here, and network ${network!.name} does not set dynamicBootp`,
        { level: "warn" },
      );
    }
    // BOOTP has no request, and the Raspberry Pi 3 sends none.
    const isLast = isBootp || this.#client.kind === "raspberry-pi";
    if (isLast) {
      const granted = await this.#grant(address, isBootp && host?.ip !== text ? Infinity : this.#leaseTime);
      if (typeof granted !== "number") return this.ignore(granted.reason, { level: "warn" });
    }
    const parts = {
      type: isBootp ? undefined : MessageType.Offer,
      role: "lease",
      address,
      leaseTime: this.#leaseTime,
    } as const;
    return this.#reply(parts, await this.#plan("lease", isLast), isBootp ? `gave ${text} to` : `offered ${text} to`);
  }

  async #confirm(isUnaddressed: boolean): Promise<DhcpPacket | undefined> {
    const address = this.request.ciaddr || this.#requested;
    if (!address) return this.ignore("its request names no address");
    const isRebooting = isUnaddressed && !this.request.ciaddr;
    const denial = this.leasing.review(this.applicant, address, isRebooting);
    if (denial?.isUnknown && isUnaddressed) return this.ignore(denial.reason);
    if (!denial && !await this.#settleAt(address)) return undefined;
    const granted = denial ?? await this.#grant(address, this.#leaseTime);
    if (typeof granted === "number") {
      const verb = `${this.request.ciaddr ? "renewed" : "leased"} ${formatIpv4(address)} to`;
      const plan = await this.#plan("lease", !this.request.ciaddr);
      return this.#reply({ type: MessageType.Ack, role: "lease", address, leaseTime: granted }, plan, verb);
    }
    this.#say({
      outcome: "nak",
      level: "warn",
      message: `refused ${formatIpv4(address)} to ${describeClient(this.#client)}: ${granted.reason}`,
    });
    return buildReply(this.#visit, this.request, {
      type: MessageType.Nak,
      role: "lease",
      message: "that address is not available",
    });
  }

  async #grant(address: number, leaseTime: number): Promise<number | Denial> {
    const granted = await this.leasing.grant(
      this.applicant,
      address,
      leaseTime,
      optionText(this.request, Option.HostName),
    );
    if (typeof granted === "number") this.#noteAddress(address);
    return granted;
  }

  #noteAddress(address: number): void {
    const { machines } = this.core;
    machines.setAddress(machines.see(this.#client.mac, this.applicant.host?.name), formatIpv4(address));
  }

  async #inform(): Promise<DhcpPacket | undefined> {
    const { ciaddr } = this.request;
    if (!ciaddr) return this.ignore("its inform names no address");
    if (!networkAt(this.applicant, ciaddr)) {
      return this.ignore(`it asks for the settings of ${formatIpv4(ciaddr)}, which does not belong on this network`);
    }
    if (!await this.#settleAt(ciaddr)) return undefined;
    return this.#reply({ type: MessageType.Ack, role: "lease" }, await this.#plan("lease", false), "informed");
  }

  async #release(): Promise<undefined> {
    const address = formatIpv4(this.request.ciaddr);
    if (!await this.leasing.release(address, this.#client.mac)) {
      return this.ignore(`it released ${address}, which it does not hold`);
    }
    this.#say({ outcome: "release", address, message: `it gave ${address} back` });
  }

  async #decline(): Promise<undefined> {
    const address = this.#requested;
    if (address === undefined || !this.leasing.isTheirs(this.applicant, address)) {
      return this.ignore("it declined an address that we did not give it");
    }
    const text = formatIpv4(address);
    await this.leasing.markConflict(text, this.#client.mac);
    const advice = this.applicant.host?.host.ip === text
      ? "it is this host's reserved address, so find the other machine"
      : "it stays out of the pool for an hour";
    this.#say({
      outcome: "decline",
      level: "warn",
      address: text,
      message: `it found ${text} in use by another machine; ${advice}`,
    });
  }

  async #asProxy(): Promise<DhcpPacket | undefined> {
    const type = this.#type;
    const address = this.request.ciaddr || this.#requested;
    if (type === MessageType.Request && address && networkAt(this.applicant, address)) {
      this.#noteAddress(address);
      return this.ignore(`it asks the network's own server for ${formatIpv4(address)}`);
    }
    if (type !== MessageType.Discover) return this.ignore("in proxy mode, addresses are the other server's business");
    if (this.#client.kind === "netboot") {
      return this.ignore("NetBoot cannot take its boot file from a proxy", { level: "warn" });
    }
    if (this.#client.kind === "dhcp") return this.ignore("in proxy mode only boot clients are answered");
    return await this.#sayWhatToBoot(MessageType.Offer, "proxy");
  }

  /** A reply that gives no address. */
  async #sayWhatToBoot(type: number, role: Role): Promise<DhcpPacket | undefined> {
    if (this.request.ciaddr) this.#enter(this.#visit.subject.network!, this.request.ciaddr);
    if (!await this.#decide()) return undefined;
    const plan = await this.#plan(role, role === "boot-server" || !this.#goesOnToBootServer);
    if (plan.fields) {
      return this.#reply({ type, role }, plan, role === "proxy" ? "as a proxy, answered" : "on port 4011, answered");
    }
    return this.ignore(plan.summary, { level: plan.isFailure ? "warn" : "info", stage: this.#stageWithoutBoot(plan) });
  }

  /** Of a proxy's clients, only UEFI's PXE asks again on port 4011. */
  get #goesOnToBootServer(): boolean {
    return this.#client.kind === "uefi" && !quirksOf(this.#visit.subject).includes("skip-discovery");
  }

  /** `isLast` marks the reply after which the client fetches its file. */
  async #plan(role: Role, isLast: boolean): Promise<BootPlan> {
    const decision = this.#decision;
    const plan = await planBoot(this.#visit, this.request, decision, role, this.#choice !== undefined);
    if (!isLast || !plan.handoff?.isFinal || decision.outcome !== "boot") return plan;
    // A repeated request is the same boot.
    const nonce = (this.request.xid ^ Math.floor(Date.now() / 30_000)) >>> 0;
    const visit = this.#visit.with({ pass: { ...this.#visit.parts.pass, nonce } });
    await recordStart(this.core, visit, decision.boot, { mac: this.#client.mac, host: this.applicant.host?.name });
    return plan;
  }

  #stageWithoutBoot({ isFailure }: BootPlan): EventFields["stage"] {
    const { outcome } = this.#decision;
    return outcome === "held" || outcome === "stopped" ? outcome : isFailure ? "refused" : undefined;
  }

  #reply({ type, role, address, leaseTime }: ReplyParts, plan: BootPlan, verb: string): DhcpPacket {
    const decision = this.#decision;
    const client = this.#client;
    const reply = buildReply(this.#visit, this.request, {
      type,
      role,
      address,
      leaseTime,
      decision,
      fields: plan.fields,
    });
    const isOffer = type === MessageType.Offer;
    const machine = this.core.machines.get(client.mac);
    const isLooping = plan.handoff !== undefined && (machine?.loaders ?? 0) >= LOADER_LOOP;
    const loop = isLooping
      ? `. It has been sent a loader ${
        machine!.loaders
      } times and never asked for its script, so the loader may not suit it`
      : "";
    // A running system's leases say nothing of its boot.
    const isProgress = client.kind !== "dhcp" || ["offered", undefined].includes(machine?.stage);
    this.#say({
      outcome: isOffer ? "offer" : "ack",
      level: plan.isFailure || isLooping ? "warn" : "info",
      address: address ? formatIpv4(address) : undefined,
      stage: this.#stageWithoutBoot(plan) ?? (!isProgress ? undefined : isOffer ? "offered" : "leased"),
      profile: decision.outcome === "boot" ? decision.boot.name : undefined,
      path: plan.handoff?.file,
      message: `${verb} ${describeClient(client)}${
        client.kind === "dhcp" && decision.outcome === "address" ? "" : `; ${plan.summary}${loop}`
      }`,
    });
    return reply;
  }
}
