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
import { describeClient, machineId } from "../../decide/client.ts";
import { type BootNeeds, BootStep } from "../dhcp_common/boot_step.ts";
import { leaseSeconds } from "../dhcp_common/lease_rules.ts";
import { networkAt, type Request6, serverAddressFor } from "./exchange.ts";
import { type Leasing6, reservation } from "./leasing.ts";
import { BOOT_URL, bootOptions, grantedIa, iaOptions, networkOptions, refusedIa } from "./reply.ts";

/** A reply's type and options, without the identifiers that every reply has. */
export type Reply6 = Pick<Dhcp6Message, "type" | "options">;

/** Keeps a reply small, however many associations a client asks for. */
const MAX_ASSOCIATIONS = 4;

export function associationsOf({ options }: Dhcp6Message, wanted: number = Option6.IaNa): Ia[] {
  return options.filter(([code]) => code === wanted).slice(0, MAX_ASSOCIATIONS).map(([, value]) => {
    const ia = decodeIa(value);
    return { ...ia, addresses: ia.addresses.slice(0, MAX_ASSOCIATIONS) };
  });
}

/** One DHCPv6 message, and the answer to it. Every path reports an event with its reason. */
export class Conversation6 {
  /** Its boot fields are the boot file's URL. */
  readonly step: BootStep<"dhcp6", string>;

  constructor(needs: BootNeeds, readonly leasing: Leasing6, readonly request: Request6) {
    this.step = new BootStep(needs, "dhcp6", request);
  }

  async answer(): Promise<Reply6 | undefined> {
    const { step, request, leasing } = this;
    const { packet: { type, options }, networks, wishes, wire } = request;
    const known = [reservation(request), ...leasing.leased(request), ...wishes];
    const network = known.map((address) => address && networkAt(networks, address)).find(Boolean) ||
      (networks.find(({ settings }) => settings.pool6) ?? networks[0]);
    this.#enter(network);
    const isProxy = network.settings.mode === "proxy";
    const serverId = findOption6(options, Option6.ServerId);
    if (serverId && Buffer.compare(serverId, wire.duid) !== 0) {
      if (isProxy && type === Message6.Request && wishes[0] && networkAt(networks, wishes[0])) {
        step.noteAddress(formatIpv6(wishes[0]));
      }
      return step.ignore("it chose another server");
    }
    if (isProxy || request.isBootServer) return await this.#asProxy();
    if (type === Message6.Release || type === Message6.Decline) return await this.#takeBack();
    const unwanted = leasing.rules.whyUnwanted(request, network);
    if (unwanted) return step.ignore(unwanted);
    if (!await step.decide()) return undefined;
    if (type === Message6.Confirm) return this.#confirm();
    if (type !== Message6.InformationRequest) return await this.#lease();
    await step.planBoot(BOOT_URL, true);
    return this.#reply(Message6.Reply, networkOptions(network), "informed");
  }

  #enter(network: IndexedNetwork, address?: string): void {
    this.step.enter(network, serverAddressFor(network, this.request.wire), address);
  }

  /** Solicit, Request, Renew and Rebind. The machine's one address goes to the association that has it, or the first. */
  async #lease(): Promise<Reply6 | undefined> {
    const { step, request, leasing } = this;
    const { packet, packet: { type } } = request;
    const ias = associationsOf(packet);
    const prefixes = associationsOf(packet, Option6.IaPd).map(({ id }) =>
      refusedIa(id, Status6.NoPrefixes, "this server delegates no prefixes")
    );
    if (ias.length === 0) return step.ignore("it asks for no address, and Bootloom delegates no prefixes");
    const isExtending = type === Message6.Renew || type === Message6.Rebind;
    const isRapid = type === Message6.Solicit && findOption6(packet.options, Option6.RapidCommit) !== undefined;
    const isAdvertising = type === Message6.Solicit && !isRapid;
    const isKnown = reservation(request) !== undefined || leasing.leased(request).length > 0;
    if (type === Message6.Rebind && !isKnown && this.#isOnLink) {
      return step.ignore("we have no record of it, and another server may");
    }
    if (type === Message6.Solicit) await leasing.rules.vacate(request, leasing.leased(request).map(formatIpv6));
    const chosen = await leasing.choose(request);
    if (typeof chosen !== "string") {
      // On a link with several networks, the address decides which rules match.
      this.#enter(networkAt(request.networks, chosen)!);
      if (!await step.decide()) return undefined;
      const problem = isAdvertising && leasing.whyNotAdvertised(request, chosen);
      if (problem) return step.ignore(problem, "warn");
    }
    const main = ias.find(({ addresses }) => addresses.some(({ address }) => address === chosen)) ?? ias[0];
    const seconds = leaseSeconds(step.visit.subject);
    const grant = typeof chosen === "string"
      ? chosen
      : isAdvertising
      ? leasing.advertise(request, chosen, seconds)
      : await leasing.grant(request, seconds, this.#holder(main));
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
      step.refusal = grant;
      step.report("nak", `has no address for ${describeClient(request.client)}: ${grant}`, { level: "warn" });
      return { type: type === Message6.Solicit ? Message6.Advertise : Message6.Reply, options };
    }
    const address = formatIpv6(grant.address);
    const network = step.visit.subject.network!;
    this.#enter(network, address);
    if (isRapid) options.push([Option6.RapidCommit, new Uint8Array()]);
    await step.planBoot(BOOT_URL, !isAdvertising && !isExtending);
    return this.#reply(
      isAdvertising ? Message6.Advertise : Message6.Reply,
      [...options, ...networkOptions(network)],
      `${isAdvertising ? "offered" : isExtending ? "renewed" : "leased"} ${address} to`,
    );
  }

  #confirm(): Reply6 | undefined {
    const addresses = this.request.wishes.map(formatIpv6).join(", ");
    if (!addresses) return this.step.ignore("its confirm names no address");
    const isOnLink = this.#isOnLink;
    const verdict = `${addresses} ${isOnLink ? "belongs" : "does not belong"} on this link`;
    this.step.report(isOnLink ? "confirm" : "nak", `told ${describeClient(this.request.client)} that ${verdict}`);
    const status = isOnLink ? encodeStatus(Status6.Success, "") : encodeStatus(Status6.NotOnLink, "not on this link");
    return { type: Message6.Reply, options: [[Option6.Status, status]] };
  }

  /** Release and Decline. */
  async #takeBack(): Promise<Reply6> {
    const { step, request, leasing } = this;
    const leased = leasing.leased(request);
    const unknown: Ia[] = [];
    for (const ia of associationsOf(request.packet)) {
      const own = ia.addresses.find(({ address }) => leased.includes(address))?.address;
      if (!own) {
        unknown.push(refusedIa(ia.id, Status6.NoBinding, "no such lease"));
        step.ignore("it gave back an address that it does not hold");
        continue;
      }
      const address = formatIpv6(own);
      if (request.packet.type === Message6.Release) {
        const isShared = await leasing.release(request, own, this.#holder(ia)) === "shared";
        const note = isShared ? "; the lease stays, because another DHCP client on the machine has it too" : "";
        step.report("release", `it gave ${address} back${note}`, { address });
      } else {
        await leasing.rules.markConflict(address, machineId(request.client));
        step.reportDecline(address, own === reservation(request));
      }
    }
    return {
      type: Message6.Reply,
      options: [[Option6.Status, encodeStatus(Status6.Success, "")], ...iaOptions(unknown)],
    };
  }

  /** A reply that names a boot file and gives no address. */
  async #asProxy(): Promise<Reply6 | undefined> {
    const { step, request: { packet: { type }, isBootServer, from, client, networks } } = this;
    if (type !== (isBootServer ? Message6.Request : Message6.Solicit) && type !== Message6.InformationRequest) {
      return step.ignore(
        isBootServer ? "port 4011 answers only requests" : "in proxy mode, the other DHCP server gives out addresses",
      );
    }
    if (client.kind === "dhcp") return step.ignore("in proxy mode only boot clients are answered");
    if (client.kind === "ipxe" && type === Message6.Solicit) {
      return step.ignore("over IPv6, iPXE takes its script only from the server that gives it an address");
    }
    if (!await step.decide()) return undefined;
    if (isBootServer && networkAt(networks, from)) step.noteAddress(formatIpv6(from));
    // UEFI HTTP boot fetches the URL in a proxy's advertisement without sending a request.
    const plan = await step.planBoot(BOOT_URL, type !== Message6.Solicit || client.kind === "uefi-http");
    if (!plan.fields) return step.ignoreWithoutBoot();
    const verb = isBootServer ? "on port 4011, answered" : "as a proxy, answered";
    return this.#reply(type === Message6.Solicit ? Message6.Advertise : Message6.Reply, [], verb, true);
  }

  #reply(type: number, options: Options6, verb: string, isProxy = false): Reply6 {
    const { visit, plan } = this.step;
    const url = plan!.fields;
    this.step.reportReply({ isOffer: type === Message6.Advertise, verb, address: visit.parts.address, path: url });
    return { type, options: [...options, ...bootOptions(visit, url, isProxy)] };
  }

  /** Tells apart the DHCP clients on one machine: a DUID, and one of its associations. */
  #holder({ id }: Ia): string {
    return `${Buffer.from(findOption6(this.request.packet.options, Option6.ClientId)!).toString("hex")} ${id}`;
  }

  get #isOnLink(): boolean {
    return this.request.wishes.every((address) => networkAt(this.request.networks, address));
  }
}
