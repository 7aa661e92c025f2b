import { Buffer } from "node:buffer";
import type { IndexedNetwork } from "../../../infra/network.ts";
import {
  decodeIa,
  type Dhcp6Message,
  encodeStatus,
  findOption6,
  type Ia,
  Message6,
  Option6,
  type Options6,
  Status6,
} from "../../../mod/dhcp6/mod.ts";
import { formatIpv6 } from "../../../mod/net/ipv6.ts";
import { seconds } from "../../../mod/text/duration.ts";
import { describeClient, machineId } from "../../decide/client.ts";
import type { Decision } from "../../decide/decide.ts";
import { identify } from "../../decide/subject.ts";
import { newPass, Visit } from "../../render/visit.ts";
import type { Core } from "../../state/core.ts";
import type { EventDetails, EventFields } from "../../state/events/event.ts";
import { recordStart } from "../../state/start_install.ts";
import { DEFAULT_LEASE_SECONDS } from "../dhcp/conversation.ts";
import { type Arrival6, networkAt, serverAddressFor } from "./exchange.ts";
import { type Applicant6, type Leasing6, reservation } from "./leasing.ts";
import { bootOptions, type BootPlan6, grantedIa, iaOptions, networkOptions, planBoot6, refusedIa } from "./reply.ts";

/** A reply's type and options, without the identifiers that every reply has. */
export type Reply6 = Pick<Dhcp6Message, "type" | "options">;

/** So that a reply stays small, however much is asked. */
const MAX_ASSOCIATIONS = 4;

export function associationsOf({ options }: Dhcp6Message, wanted: number = Option6.IaNa): Ia[] {
  return options.filter(([code]) => code === wanted).slice(0, MAX_ASSOCIATIONS).map(([, value]) => {
    const ia = decodeIa(value);
    return { ...ia, addresses: ia.addresses.slice(0, MAX_ASSOCIATIONS) };
  });
}

/** One message from one client, and the answer to it. Every way out says why. */
export class Conversation6 {
  #visit!: Visit;
  #decision!: Decision;

  constructor(
    readonly core: Core,
    readonly leasing: Leasing6,
    readonly request: Dhcp6Message,
    readonly arrival: Arrival6,
    readonly applicant: Applicant6,
  ) {}

  async answer(): Promise<Reply6 | undefined> {
    const { request: { type, options }, applicant, arrival } = this;
    const { networks, client, wishes, wire } = applicant;
    const known = [reservation(applicant), ...this.leasing.leased(applicant), ...wishes];
    const network = known.map((address) => address && networkAt(networks, address)).find(Boolean) ||
      (networks.find(({ settings }) => settings.pool6) ?? networks[0]);
    const isProxy = network.settings.mode === "proxy";
    const serverId = findOption6(options, Option6.ServerId);
    if (serverId && Buffer.compare(serverId, wire.duid) !== 0) {
      if (isProxy && type === Message6.Request && wishes[0] && networkAt(networks, wishes[0])) {
        this.#overhear(wishes[0]);
      }
      return this.#ignore("it chose another server");
    }
    if (isProxy || arrival.isBootServer) return await this.#asProxy(network);
    if (type === Message6.Release || type === Message6.Decline) return await this.#takeBack();
    const isStranger = client.kind === "dhcp" && this.core.leases.addressesOf(machineId(client)).length === 0;
    if (network.settings.bootClientsOnly && isStranger) {
      return this.#ignore(`network ${network.name} answers only boot clients`);
    }
    if (!await this.#decide(network)) return undefined;
    if (type === Message6.Confirm) return this.#confirm();
    if (type !== Message6.InformationRequest) return await this.#lease();
    return this.#reply(Message6.Reply, networkOptions(network), await this.#plan(true), "informed");
  }

  /** False when the machine is not to be answered. */
  async #decide(network: IndexedNetwork): Promise<boolean> {
    if (this.#visit?.subject.network === network) return true;
    const { index, client, host, wire } = this.applicant;
    const subject = identify(index, client, network);
    const site = { address: serverAddressFor(network, wire), ports: this.core.ports };
    this.#visit = new Visit(this.core.tools, { index, subject, site, pass: newPass(index, true) });
    const machine = this.core.machines.see(machineId(client), host?.name);
    if (client.kind !== "dhcp") machine.client = client;
    this.#decision = await this.core.judge.decide(index, subject);
    if (this.#decision.outcome === "ignore") this.#ignore(this.#decision.reason, { level: "warn", stage: "refused" });
    return this.#decision.outcome !== "ignore";
  }

  /** Solicit, Request, Renew and Rebind. The machine's one address goes to the association that has it, or the first. */
  async #lease(): Promise<Reply6 | undefined> {
    const { request, applicant, leasing } = this;
    const { type } = request;
    const ias = associationsOf(request);
    const prefixes = associationsOf(request, Option6.IaPd).map(({ id }) =>
      refusedIa(id, Status6.NoPrefixes, "this server delegates no prefixes")
    );
    if (ias.length === 0) return this.#ignore("it asks for no address, and Bootloom delegates no prefixes");
    const isExtending = type === Message6.Renew || type === Message6.Rebind;
    const isRapid = type === Message6.Solicit && findOption6(request.options, Option6.RapidCommit) !== undefined;
    const isAdvertising = type === Message6.Solicit && !isRapid;
    const isKnown = reservation(applicant) !== undefined || leasing.leased(applicant).length > 0;
    if (type === Message6.Rebind && !isKnown && this.#isOnLink) {
      return this.#ignore("we have no record of it, and another server may");
    }
    const chosen = leasing.choose(applicant);
    // On a wire with several networks, the address settles which rules apply.
    if (typeof chosen !== "string" && !await this.#decide(networkAt(applicant.networks, chosen)!)) return undefined;
    const main = ias.find(({ addresses }) => addresses.some(({ address }) => address === chosen)) ?? ias[0];
    const time = Math.ceil(seconds(this.#visit.subject.settings.leaseTime, DEFAULT_LEASE_SECONDS));
    const grant = typeof chosen === "string"
      ? chosen
      : isAdvertising
      ? leasing.advertise(applicant, chosen, time)
      : await leasing.grant(applicant, time, this.#holder(main));
    const answers = ias.map((ia) => {
      const kept = ia === main && typeof grant !== "string" ? grant : undefined;
      const ended = isExtending
        ? ia.addresses.map(({ address }) => address).filter((old) => old !== kept?.address)
        : [];
      return kept
        ? grantedIa(ia.id, kept, ended)
        : refusedIa(ia.id, Status6.NoAddresses, "no address is available", ended);
    });
    const options = [...iaOptions(answers), ...iaOptions(prefixes, Option6.IaPd)];
    if (typeof grant === "string") {
      this.#say({ outcome: "nak", level: "warn", message: `has no address for ${this.#whom}: ${grant}` });
      return { type: type === Message6.Solicit ? Message6.Advertise : Message6.Reply, options };
    }
    const address = formatIpv6(grant.address);
    this.#visit = this.#visit.with({ address });
    if (isRapid) options.push([Option6.RapidCommit, new Uint8Array()]);
    return this.#reply(
      isAdvertising ? Message6.Advertise : Message6.Reply,
      [...options, ...networkOptions(this.#visit.subject.network!)],
      await this.#plan(!isAdvertising && !isExtending),
      `${isAdvertising ? "offered" : isExtending ? "renewed" : "leased"} ${address} to`,
    );
  }

  #confirm(): Reply6 | undefined {
    const addresses = this.applicant.wishes.map(formatIpv6).join(", ");
    if (!addresses) return this.#ignore("its confirm names no address");
    const message = `told ${this.#whom} that ${addresses} ${
      this.#isOnLink ? "belongs" : "does not belong"
    } on this link`;
    this.#say({ outcome: this.#isOnLink ? "confirm" : "nak", message });
    const status = this.#isOnLink
      ? encodeStatus(Status6.Success, "")
      : encodeStatus(Status6.NotOnLink, "not on this link");
    return { type: Message6.Reply, options: [[Option6.Status, status]] };
  }

  /** Release and Decline. */
  async #takeBack(): Promise<Reply6> {
    const { applicant, leasing } = this;
    const leased = leasing.leased(applicant);
    const unknown: Ia[] = [];
    for (const ia of associationsOf(this.request)) {
      const own = ia.addresses.find(({ address }) => leased.includes(address))?.address;
      const address = own && formatIpv6(own) || undefined;
      if (!own) {
        unknown.push(refusedIa(ia.id, Status6.NoBinding, "no such lease"));
        this.#ignore("it gave back an address that it does not hold");
      } else if (this.request.type === Message6.Release) {
        const isShared = await leasing.release(applicant, own, this.#holder(ia)) === "shared";
        const message = `it gave ${address} back${isShared ? "; the lease stays for another of its programs" : ""}`;
        this.#say({ outcome: "release", address, message });
      } else {
        await leasing.markConflict(applicant, own);
        const advice = own === reservation(applicant)
          ? "it is this host's reserved address, so find the other machine"
          : "it stays out of the pool for an hour";
        const message = `it found ${address} in use by another machine; ${advice}`;
        this.#say({ outcome: "decline", level: "warn", address, message });
      }
    }
    return {
      type: Message6.Reply,
      options: [[Option6.Status, encodeStatus(Status6.Success, "")], ...iaOptions(unknown)],
    };
  }

  /** A reply that gives no address. */
  async #asProxy(network: IndexedNetwork): Promise<Reply6 | undefined> {
    const { request: { type }, arrival: { isBootServer, address }, applicant: { client, networks } } = this;
    if (type !== (isBootServer ? Message6.Request : Message6.Solicit) && type !== Message6.InformationRequest) {
      return this.#ignore(
        isBootServer ? "port 4011 answers only requests" : "addresses are the other server's business",
      );
    }
    if (client.kind === "dhcp") return this.#ignore("in proxy mode only boot clients are answered");
    if (client.kind === "ipxe" && type === Message6.Solicit) {
      return this.#ignore("over IPv6, iPXE takes its script only from the server that gives it an address");
    }
    if (!await this.#decide(network)) return undefined;
    if (isBootServer && networkAt(networks, address)) this.#overhear(address);
    // HTTP boot takes a proxy's advertisement as final.
    const plan = await this.#plan(type !== Message6.Solicit || client.kind === "uefi-http");
    if (!plan.url) {
      return this.#ignore(plan.summary, { level: plan.isFailure ? "warn" : "info", stage: this.#setback(plan) });
    }
    const verb = isBootServer ? "on port 4011, answered" : "as a proxy, answered";
    return this.#reply(type === Message6.Solicit ? Message6.Advertise : Message6.Reply, [], plan, verb, true);
  }

  /** `isLast` marks the reply after which the client fetches its file. */
  async #plan(isLast: boolean): Promise<BootPlan6> {
    const [decision, { client, host }] = [this.#decision, this.applicant];
    const plan = await planBoot6(this.#visit, decision);
    if (!isLast || !plan.handoff?.isFinal || decision.outcome !== "boot") return plan;
    // A repeated request is the same boot.
    const nonce = (this.request.xid ^ Math.floor(Date.now() / 30_000)) >>> 0;
    const visit = this.#visit.with({ pass: { ...this.#visit.parts.pass, nonce } });
    await recordStart(this.core, visit, decision.boot, { mac: machineId(client), host: host?.name });
    return plan;
  }

  #reply(type: number, options: Options6, plan: BootPlan6, verb: string, isProxy = false): Reply6 {
    const [decision, { client }] = [this.#decision, this.applicant];
    const isOffer = type === Message6.Advertise;
    // A running system's leases say nothing of its boot.
    const isProgress = client.kind !== "dhcp" ||
      ["offered", undefined].includes(this.core.machines.get(machineId(client))?.stage);
    const isPlain = client.kind === "dhcp" && decision.outcome === "address";
    this.#say({
      outcome: isOffer ? "offer" : "ack",
      level: plan.isFailure ? "warn" : "info",
      address: this.#visit.parts.address,
      stage: this.#setback(plan) ?? (!isProgress ? undefined : isOffer ? "offered" : "leased"),
      profile: decision.outcome === "boot" ? decision.boot.name : undefined,
      path: plan.url,
      message: `${verb} ${this.#whom}${isPlain ? "" : `; ${plan.summary}`}`,
    });
    return { type, options: [...options, ...bootOptions(this.#visit, plan, isProxy)] };
  }

  #setback({ isFailure }: BootPlan6): EventFields["stage"] {
    const { outcome } = this.#decision;
    return outcome === "held" || outcome === "stopped" ? outcome : isFailure ? "refused" : undefined;
  }

  #overhear(address: bigint): void {
    const [{ machines }, { client, host }] = [this.core, this.applicant];
    machines.setAddress(machines.see(machineId(client), host?.name), formatIpv6(address));
  }

  #holder({ id }: Ia): string {
    return `${Buffer.from(findOption6(this.request.options, Option6.ClientId)!).toString("hex")} ${id}`;
  }

  get #isOnLink(): boolean {
    return this.applicant.wishes.every((address) => networkAt(this.applicant.networks, address));
  }

  get #whom(): string {
    return describeClient(this.applicant.client);
  }

  #ignore(reason: string, more: Partial<EventDetails> = {}): undefined {
    this.#say({ outcome: "ignored", message: `ignored ${this.#whom}: ${reason}`, ...more });
  }

  #say(fields: Omit<EventFields<"dhcp6">, "kind">): void {
    const { client, host, wire } = this.applicant;
    const who = { mac: machineId(client), host: host?.name, client: client.kind };
    const milestone = ({
      refused: "boot-refused",
      held: "held-for-approval",
      stopped: "install-stopped",
      offered: "boot-offered",
      leased: "boot-leased",
    } as const)[fields.stage as "held"];
    this.core.machines.advance({ mac: machineId(client), host: host?.name }, milestone, fields.profile);
    this.core.events.emit({ kind: "dhcp6", ...who, interface: wire.name, ...fields });
  }
}
