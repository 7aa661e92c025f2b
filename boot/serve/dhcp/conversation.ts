import type { IndexedNetwork } from "../../../infra/network.ts";
import { type DhcpPacket, MessageType, Option } from "../../../mod/dhcp/mod.ts";
import { formatIpv4 } from "../../../mod/net/ipv4.ts";
import { describeClient } from "../../decide/client.ts";
import { quirksOf } from "../../decide/subject.ts";
import { type BootNeeds, BootStep } from "../dhcp_common/boot_step.ts";
import { leaseSeconds } from "../dhcp_common/lease_rules.ts";
import { type BootFields, bootFields, menuChoice, menuFields, type Role } from "./boot_fields.ts";
import { optionText } from "./classify.ts";
import { addressOption, networkAt, type Request4, serverAddressFor } from "./exchange.ts";
import type { Denial, Leasing } from "./leasing.ts";
import { renderRootPath } from "./options.ts";
import { buildReply, type ReplyParts, serverIdFor } from "./reply.ts";

/** One DHCPv4 or BOOTP packet, and the answer to it. Every path reports an event with its reason. */
export class Conversation {
  readonly step: BootStep<"dhcp", BootFields>;
  readonly #packet: DhcpPacket;

  constructor(readonly needs: BootNeeds, readonly leasing: Leasing, readonly request: Request4) {
    this.step = new BootStep(needs, "dhcp", request);
    this.#packet = request.packet;
  }

  /** Undefined for BOOTP. */
  get #type(): number | undefined {
    return this.#packet.options.get(Option.MessageType)?.[0];
  }

  get #requested(): number | undefined {
    return addressOption(this.#packet, Option.RequestedAddress);
  }

  async answer(): Promise<DhcpPacket | undefined> {
    const { step, request, leasing } = this;
    const [packet, type] = [this.#packet, this.#type];
    const network = leasing.homeOf(
      request,
      type === MessageType.Discover ? undefined : packet.ciaddr || this.#requested,
    );
    this.#enter(network);
    const isMenuChoice = type === MessageType.Request && packet.ciaddr && menuChoice(packet, step.visit.subject);
    if (request.isBootServer || isMenuChoice) {
      const isAsking = type === MessageType.Request || type === MessageType.Inform;
      return isAsking
        ? await this.#sayWhatToBoot(MessageType.Ack, "boot-server")
        : step.ignore("port 4011 answers only requests");
    }
    if (network.settings.mode === "proxy") return await this.#asProxy();
    if (type === MessageType.Release) return await this.#release();
    if (type === MessageType.Decline) return await this.#decline();
    const unwanted = leasing.rules.whyUnwanted(request, network);
    if (unwanted) return step.ignore(unwanted);
    const serverId = addressOption(packet, Option.ServerId);
    if (type === MessageType.Request && serverId !== undefined && serverId !== serverIdFor(step.visit, packet)) {
      leasing.allocator.withdraw(request.client.mac);
      return step.ignore(`it chose the server at ${formatIpv4(serverId)}`);
    }
    if (!await this.#decide()) return undefined;
    if (type === MessageType.Discover || type === undefined) return await this.#offer();
    if (type === MessageType.Request) return await this.#confirm(serverId !== undefined);
    if (type === MessageType.Inform) return await this.#inform();
    return step.ignore(`message type ${type} is not one that a client sends`);
  }

  #enter(network: IndexedNetwork, address?: number): void {
    const server = formatIpv4(serverAddressFor(network, this.request.wire));
    this.step.enter(network, server, address ? formatIpv4(address) : undefined);
  }

  /** False when the machine is not to be answered. */
  #decide(): Promise<boolean> {
    const { client, host } = this.request;
    const choice = menuChoice(this.#packet, this.step.visit.subject);
    const machine = this.needs.machines.see(client.mac, host?.name);
    if (choice) machine.choice = { profile: choice, at: performance.now() };
    // A discover from firmware is a new boot, which is shown the menu again.
    else if (client.kind !== "ipxe" && this.#type === MessageType.Discover) machine.choice = undefined;
    return this.step.decide(choice);
  }

  /** Moves to the network of the address that the client gets, and decides again, since other rules may match there. */
  async #settleAt(address: number): Promise<boolean> {
    this.#enter(networkAt(this.request, address) ?? this.step.visit.subject.network!, address);
    return this.step.decision !== undefined || await this.#decide();
  }

  async #offer(): Promise<DhcpPacket | undefined> {
    const { step, request, leasing } = this;
    const isBootp = this.#type === undefined;
    const { network, host } = step.visit.subject;
    if (isBootp && !host?.ip && !network!.settings.dynamicBootp) {
      return step.ignore(`it has no reserved address, and network ${network!.name} does not set dynamicBootp`);
    }
    const address = await leasing.offer(request, this.#requested);
    if (typeof address !== "number") return step.ignore(address.reason, "warn");
    if (!await this.#settleAt(address)) return undefined;
    const text = formatIpv4(address);
    const isDynamicBootp = isBootp && host?.ip !== text;
    if (isDynamicBootp && !step.visit.subject.network!.settings.dynamicBootp) {
      leasing.allocator.withdraw(request.client.mac);
      const reason = `its reserved address cannot be given here, and network ${
        network!.name
      } does not set dynamicBootp`;
      return step.ignore(reason, "warn");
    }
    const leaseTime = leaseSeconds(step.visit.subject);
    // BOOTP has no request, and the Raspberry Pi 3 sends none, so for them the offer is the lease.
    const isLast = isBootp || request.client.kind === "raspberry-pi";
    if (isLast) {
      const granted = await this.#grant(address, isDynamicBootp ? Infinity : leaseTime);
      if (typeof granted !== "number") return step.ignore(granted.reason, "warn");
    }
    await this.#planBoot("lease", isLast);
    const type = isBootp ? undefined : MessageType.Offer;
    return await this.#reply({ type, role: "lease", address, leaseTime }, `${isBootp ? "gave" : "offered"} ${text} to`);
  }

  /** Answers a request. One that names no server comes from a client that is renewing, rebinding or rebooting. */
  async #confirm(namesServer: boolean): Promise<DhcpPacket | undefined> {
    const { step, request } = this;
    const { ciaddr } = this.#packet;
    const address = ciaddr || this.#requested;
    if (!address) return step.ignore("its request names no address");
    const denial = this.leasing.review(request, address, !namesServer && !ciaddr);
    if (denial?.isUnknown && !namesServer) return step.ignore(denial.reason);
    if (!denial && !await this.#settleAt(address)) return undefined;
    const granted = denial ?? await this.#grant(address, leaseSeconds(step.visit.subject));
    if (typeof granted === "number") {
      await this.#planBoot("lease", !ciaddr);
      const verb = `${ciaddr ? "renewed" : "leased"} ${formatIpv4(address)} to`;
      return await this.#reply({ type: MessageType.Ack, role: "lease", address, leaseTime: granted }, verb);
    }
    const message = `refused ${formatIpv4(address)} to ${describeClient(request.client)}: ${granted.reason}`;
    step.report("nak", message, { level: "warn" });
    return buildReply(step.visit, this.#packet, {
      type: MessageType.Nak,
      role: "lease",
      message: "that address is not available",
    });
  }

  async #grant(address: number, leaseTime: number): Promise<number | Denial> {
    const hostname = optionText(this.#packet, Option.HostName);
    const granted = await this.leasing.grant(this.request, address, leaseTime, hostname);
    if (typeof granted === "number") this.step.noteAddress(formatIpv4(address));
    return granted;
  }

  async #inform(): Promise<DhcpPacket | undefined> {
    const { ciaddr } = this.#packet;
    if (!ciaddr) return this.step.ignore("its inform names no address");
    if (!networkAt(this.request, ciaddr)) {
      const reason = `it asks for the settings of ${formatIpv4(ciaddr)}, which does not belong on this network`;
      return this.step.ignore(reason);
    }
    if (!await this.#settleAt(ciaddr)) return undefined;
    await this.#planBoot("lease", false);
    return await this.#reply({ type: MessageType.Ack, role: "lease" }, "informed");
  }

  async #release(): Promise<undefined> {
    const address = formatIpv4(this.#packet.ciaddr);
    if (!await this.leasing.rules.release(address, this.request.client.mac)) {
      return this.step.ignore(`it released ${address}, which it does not hold`);
    }
    this.step.report("release", `it gave ${address} back`, { address });
  }

  async #decline(): Promise<undefined> {
    const { step, request, leasing } = this;
    const address = this.#requested;
    if (address === undefined || !leasing.isTheirs(request, address)) {
      return step.ignore("it declined an address that we did not give it");
    }
    const text = formatIpv4(address);
    await leasing.markConflict(text, request.client.mac);
    step.reportDecline(text, request.host?.host.ip === text);
  }

  async #asProxy(): Promise<DhcpPacket | undefined> {
    const { step, request } = this;
    const type = this.#type;
    const address = this.#packet.ciaddr || this.#requested;
    if (type === MessageType.Request && address && networkAt(request, address)) {
      step.noteAddress(formatIpv4(address));
      return step.ignore(`it asks the network's own server for ${formatIpv4(address)}`);
    }
    if (type !== MessageType.Discover) return step.ignore("in proxy mode, the other DHCP server gives out addresses");
    if (request.client.kind === "netboot") return step.ignore("NetBoot cannot take its boot file from a proxy", "warn");
    if (request.client.kind === "dhcp") return step.ignore("in proxy mode only boot clients are answered");
    return await this.#sayWhatToBoot(MessageType.Offer, "proxy");
  }

  /** A reply that names a boot file and gives no address. */
  async #sayWhatToBoot(type: number, role: Role): Promise<DhcpPacket | undefined> {
    const { step } = this;
    if (this.#packet.ciaddr) this.#enter(step.visit.subject.network!, this.#packet.ciaddr);
    if (!await this.#decide()) return undefined;
    await this.#planBoot(role, role === "boot-server" || !this.#goesOnToBootServer);
    if (!step.plan!.fields) return step.ignoreWithoutBoot();
    return await this.#reply({ type, role }, role === "proxy" ? "as a proxy, answered" : "on port 4011, answered");
  }

  /** Of a proxy's clients, only UEFI's PXE asks again on port 4011. */
  get #goesOnToBootServer(): boolean {
    return this.request.client.kind === "uefi" && !quirksOf(this.step.visit.subject).includes("skip-discovery");
  }

  #planBoot(role: Role, isLast: boolean): Promise<unknown> {
    return this.step.planBoot({
      menu: menuFields,
      file: (visit, first) => bootFields(visit, this.#packet, first, role, quirksOf(visit.subject)),
    }, isLast);
  }

  async #reply({ type, role, address, leaseTime }: ReplyParts, verb: string): Promise<DhcpPacket> {
    const { visit, decision, plan } = this.step;
    const rendering = renderRootPath(visit, decision?.outcome === "boot" ? decision.boot : undefined);
    const parts = {
      type,
      role,
      address,
      leaseTime,
      decision,
      fields: plan!.fields,
      rootPath: rendering && await rendering,
    };
    const reply = buildReply(visit, this.#packet, parts);
    this.step.reportReply({
      isOffer: type === MessageType.Offer,
      verb,
      address: address ? formatIpv4(address) : undefined,
      path: plan!.handoff?.file,
    });
    return reply;
  }
}
