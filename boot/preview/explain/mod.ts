import { FleetIndex } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import type { StateReader } from "../../../infra/store/mod.ts";
import { listOf } from "../../../infra/values.ts";
import { formatIpv4, inSubnet, parseIpv4 } from "../../../mod/net/ipv4.ts";
import { formatIpv6, ipv6 } from "../../../mod/net/ipv6.ts";
import { isLinkLocal } from "../../../mod/net/ipv6_bytes.ts";
import { parseMac } from "../../../mod/net/mac.ts";
import { parseUuid } from "../../../mod/net/uuid.ts";
import { suggest } from "../../../mod/text/suggest.ts";
import { type Client, platformOf } from "../../decide/client.ts";
import { decide, type Decision } from "../../decide/decide.ts";
import { findHost } from "../../decide/find_host.ts";
import { identify } from "../../decide/subject.ts";
import type { FileOptions } from "../../media/boot_files.ts";
import { netBootObstacle } from "../../render/loaders/netboot.ts";
import { DEFAULT_PORTS, type Ports, type Visit } from "../../render/visit.ts";
import { otherHolder } from "../plan/clashes.ts";
import { maskAllUrls, maskFleet } from "../plan/mask.ts";
import { Preview } from "../preview.ts";
import { exchangeOf, whySilent } from "./exchange.ts";
import { exchange6Of, whySilent6 } from "./exchange6.ts";
import { loadersOf, profileFilesOf } from "./files.ts";
import { asIpxe, typicalClient } from "./request.ts";
import type { Exchange, Explanation, Fetch, Question } from "./types.ts";
import { valuesOf } from "./values.ts";

export type * from "./types.ts";

/** The question names something that the fleet does not have. */
export class QuestionError extends Error {
  override name = "QuestionError";
}

/** What is known besides the fleet. All of it may be left out. */
export interface Surroundings extends FileOptions {
  readonly state?: StateReader;
  readonly stateProblem?: string;
  /** Keeps each fleet's masked copy, which takes a while to make for a large one. */
  readonly masked?: WeakMap<FleetIndex, FleetIndex>;
  /** A running service's own. */
  readonly addresses?: readonly string[];
  readonly ports?: Ports;
  /** What a machine last said of itself, and the address that it last had. */
  readonly recall?: (mac: string) => { client?: Client; address?: string };
}

const ANY_MAC = "02:00:00:00:00:00";

type Outcome = Pick<Explanation, "outcome" | "reason" | "profile" | "exchanges" | "files" | "kernelLine">;

/** Walks one machine's boot with the functions that the service uses. It changes nothing and reads no secret. */
export async function explain(fleet: FleetIndex, question: Question, around: Surroundings = {}): Promise<Explanation> {
  const masked = around.masked?.get(fleet) ?? new FleetIndex(maskFleet(fleet.compiled), fleet.revision);
  around.masked?.set(fleet, masked);
  const walk = new Walk(masked, question, around);
  const outcome = await walk.run();
  const { client, subject } = walk.visit;
  const { decision } = walk;
  return maskAllUrls({
    revision: fleet.revision,
    name: subject.name,
    declared: subject.host !== undefined,
    mac: walk.mac,
    uuid: client.uuid,
    client: walk.first.kind,
    arch: walk.first.kind === "dhcp" || walk.first.kind === "bootp" ? undefined : platformOf(client)?.arch,
    network: subject.network?.name,
    rules: subject.rules.map((place) => fleet.fleet.rules![place].name ?? String(place + 1)),
    values: valuesOf(subject, decision.outcome === "boot" ? decision.boot : undefined),
    ...outcome,
    notes: walk.notes,
  });
}

class Walk {
  readonly notes: string[] = [];
  readonly first: Client;
  /** Empty when only the UUID is known. */
  readonly mac: string;
  /** Those of the program that is asking now. */
  visit!: Visit;
  decision!: Decision;
  readonly #preview: Preview;
  readonly #network: IndexedNetwork | undefined;
  readonly #lastAddress: string | undefined;
  readonly #lastAddress6: string | undefined;

  constructor(readonly index: FleetIndex, question: Question, readonly around: Surroundings) {
    this.#preview = new Preview(around);
    const id = identityOf(index, question, around.state);
    const last = around.recall?.(id.mac || id.uuid!) ?? {};
    const host = (index.hostWith(id.mac) ?? index.hostWith(id.uuid ??= last.client?.uuid))?.host;
    const wire = this.#chooseNetwork(question.network, host?.ip ?? last.address ?? host?.ip6);
    const lastIpv4 = parseIpv4(last.address ?? "") === undefined ? undefined : last.address;
    this.#network = wire?.subnet ? homeOn(index, wire, [host?.ip, lastIpv4]) : wire;
    this.#lastAddress = index.networkOf(lastIpv4) === this.#network ? lastIpv4 : undefined;
    this.#lastAddress6 = !lastIpv4 && index.networkOf(last.address) === this.#network ? last.address : undefined;
    const { httpBoot, loader } = identify(index, { ...id, kind: "uefi" }, this.#network).settings;
    const likely = httpBoot === "https" ? "uefi-http" : loader === "pxelinux" ? "bios" : "uefi";
    const heard = question.client || question.arch ? undefined : last.client;
    this.mac = id.mac;
    // Every DHCPv4 request has a MAC, whatever the fleet knows the machine by.
    if (!id.mac && host && this.#network?.subnet) {
      id.mac = ANY_MAC;
      this.notes.push(`${ANY_MAC} stands for the MAC of the card that it boots from.`);
    }
    this.first = heard ? { ...heard, ...id } : typicalClient(question.client ?? likely, question.arch, id);
    if (!question.client && !heard) this.notes.push(`It is taken for a ${likely} client; name another with --client.`);
    const arch = platformOf(this.first)?.arch;
    if (question.arch && question.arch !== arch) {
      this.notes.push(`--arch ${question.arch} does not apply: a ${this.first.kind} client is taken for ${arch}.`);
    }
    if (index.fleet.authorize) {
      this.notes.push("The authorizer was not asked. It may refuse, or choose another profile.");
    }
  }

  /** A network with both families is walked over IPv4, unless only IPv6 would answer. */
  async run(): Promise<Outcome> {
    const { subnet, subnet6 } = this.#network ?? {};
    if (!subnet || !subnet6) return await this.#walk(subnet6 !== undefined);
    const outcome = await this.#walk(false);
    const noted = this.notes.length;
    const visit = this.#over6(this.first);
    const decision = this.#decide(visit);
    if (decision.outcome === "ignore" || whySilent6(visit, this.#hasLease)) {
      this.notes.splice(noted);
      return outcome;
    }
    if (outcome.outcome === "ignore") {
      this.#note(`It is taken to ask over IPv6. Over IPv4 it is not answered: ${outcome.reason}.`);
      return await this.#walk(true);
    }
    return { ...outcome, exchanges: [...outcome.exchanges, ...listOf((await exchange6Of(visit, decision)).exchange)] };
  }

  async #walk(isIpv6: boolean): Promise<Outcome> {
    const exchanges: Exchange[] = [];
    const files: Fetch[] = [];
    const end = (outcome: Explanation["outcome"], reason: string, kernelLine?: string): Outcome => {
      const profile = this.decision.outcome === "boot" && outcome !== "ignore" ? this.decision.boot.name : undefined;
      return { outcome, reason, profile, exchanges, files, kernelLine };
    };
    for (let client = this.first;; client = asIpxe(client, this.visit.platform.arch)) {
      const visit = this.visit = isIpv6 ? this.#over6(client) : this.#over4(client);
      const decision = this.decision = this.#decide(visit);
      if (decision.outcome === "ignore") return end("ignore", decision.reason);
      const silence = (isIpv6 ? whySilent6 : whySilent)(visit, this.#hasLease);
      // The firmware has been answered, and its loader will not be.
      if (silence) return end(exchanges.length > 0 ? "refused" : "ignore", silence);
      const { plan, exchange } = await (isIpv6 ? exchange6Of : exchangeOf)(visit, decision);
      if (exchange) exchanges.push(exchange);
      if (decision.outcome !== "stopped" && plan.isFailure) return end("refused", plan.summary);
      const obstacle = client.kind === "netboot" && netBootObstacle(visit.parts.site.address);
      if (obstacle) return end("refused", obstacle);
      if (!plan.handoff) break;
      const loaders = await loadersOf(visit, plan.handoff);
      files.push(...loaders);
      // iPXE asks DHCP again, and rules may tell it from the firmware that loaded it.
      if (visit.loader !== "ipxe" || loaders[0]?.what !== "iPXE" || exchanges.length > 1) break;
    }
    const { visit, decision } = this;
    if (decision.outcome !== "boot") return end(decision.outcome, decision.reason);
    const own = await profileFilesOf(visit, decision.boot);
    files.push(...own.files);
    if (decision.boot.step && !this.around.state) {
      this.notes.push("No state was read, so the host is taken never to have been installed.");
    }
    const broken = files.find(({ problem }) => problem);
    return broken
      ? end("refused", `${decision.reason}, but ${broken.name} cannot be served: ${broken.problem}`)
      : end("boot", decision.reason, own.kernelLine);
  }

  #over4(client: Client): Visit {
    const { index, around } = this;
    const network = this.#network;
    const subject = identify(index, client, network);
    const guessed = this.#preview.visit(index, subject);
    const own = around.addresses?.filter((address) => parseIpv4(address) !== undefined) ?? [];
    const server = network?.settings.serverAddress ?? own.find((address) => index.networkOf(address) === network) ??
      own[0];
    const reserved = index.networkOf(subject.host?.ip) === network ? subject.host?.ip : undefined;
    const holder = reserved && otherHolder(index, subject.name, around.state?.get("lease", reserved));
    if (holder) {
      this.#note(`Its reserved address ${reserved} is still leased to ${holder}, so it needs one from a pool.`);
    }
    const known = (holder ? undefined : reserved) ?? this.#lastAddress;
    const address = known ?? (network?.pools[0] ? formatIpv4(network.pools[0].first) : guessed.parts.address);
    const site = { address: server ?? guessed.parts.site.address, ports: around.ports ?? DEFAULT_PORTS };
    if (network && !server) this.#note(`The service is taken to be at ${site.address}, on the usual ports.`);
    if (!known && network?.pools[0]) this.#note(`${address} stands for whichever address of the pool is free.`);
    return guessed.with({ site, address });
  }

  #over6(client: Client): Visit {
    const { index, around } = this;
    const network = this.#network!;
    const subject = identify(index, client, network);
    const own = around.addresses?.filter((address) => address.includes(":") && !isLinkLocal(ipv6(address))) ?? [];
    const server = own.find((address) => index.networkOf(address) === network) ?? own[0];
    const known = index.networkOf(subject.host?.ip6) === network ? subject.host?.ip6 : this.#lastAddress6;
    const { base } = network.subnet6!;
    const pooled = network.settings.pool6?.[0];
    const site = { address: server ?? formatIpv6(base + 1n), ports: around.ports ?? DEFAULT_PORTS };
    if (!server) this.#note(`The service is taken to be at ${site.address}, on the usual ports.`);
    if (!known && pooled) this.#note(`${pooled} stands for whichever address of the pool is free.`);
    return this.#preview.visit(index, subject, site).with({
      address: known ?? pooled ?? formatIpv6(base + 2n),
    });
  }

  #decide({ subject }: Visit): Decision {
    const { index, around } = this;
    return decide(index, subject, {
      state: around.state ?? { get: () => undefined },
      stateProblem: around.stateProblem,
      verdict: index.fleet.authorize && { allowed: true, reason: "" },
    });
  }

  get #hasLease(): boolean {
    return (this.#lastAddress ?? this.#lastAddress6) !== undefined;
  }

  #note(text: string): void {
    if (!this.notes.includes(text)) this.notes.push(text);
  }

  #chooseNetwork(name: string | undefined, address: string | undefined): IndexedNetwork | undefined {
    const { networks } = this.index;
    if (name !== undefined) {
      const named = networks.find((network) => network.name === name);
      if (named) return named;
      throw new QuestionError(
        `there is no network ${JSON.stringify(name)}; ${suggest(name, networks.map(({ name }) => name))}`,
      );
    }
    const known = this.index.networkOf(address);
    if (known) return known;
    const own = this.around.addresses?.flatMap((address) => parseIpv4(address) ?? []) ?? [];
    const guess = networks.find(({ subnet }) => subnet && own.some((one) => inSubnet(subnet, one))) ?? networks[0];
    if (networks.length > 1) {
      this.notes.push(`It is taken to be on network ${guess.name}; name another with --network.`);
    }
    return guess;
  }
}

/** Of the networks that share a wire, the one whose address a machine gets. */
function homeOn(index: FleetIndex, network: IndexedNetwork, known: readonly (string | undefined)[]): IndexedNetwork {
  const { link } = network.settings;
  const leasing = index.networks.filter(({ subnet, settings }) =>
    subnet && link !== undefined && settings.link === link && settings.mode !== "proxy"
  );
  return known.map((address) => index.networkOf(address)!).find((one) => leasing.includes(one)) ??
    leasing.find(({ pools }) => pools.length > 0) ?? leasing[0] ?? network;
}

function identityOf(
  index: FleetIndex,
  { machine, uuid: text }: Question,
  state?: StateReader,
): { mac: string; uuid?: string } {
  const uuid = text === undefined ? undefined : parseUuid(text);
  if (text !== undefined && !uuid) throw new QuestionError(`${JSON.stringify(text)} is not a UUID`);
  const host = findHost(index, machine)?.host;
  // A host with several cards is explained by the one that was named.
  const mac = index.hostNamed(machine) ? undefined : parseMac(machine);
  if (mac || host) return { mac: mac ?? listOf(host!.mac)[0] ?? "", uuid: uuid ?? host?.uuid };
  // DHCPv6 may know a machine by nothing else.
  if (parseUuid(machine)) return { mac: "", uuid: parseUuid(machine) };
  const lease = state?.get("lease", machine);
  if (lease && !lease.conflict && parseMac(lease.client)) return { mac: lease.client, uuid: uuid ?? lease.uuid };
  if (parseIpv4(machine) !== undefined) throw new QuestionError(`no host or lease has the address ${machine}`);
  const advice = suggest(machine, Object.keys(index.fleet.hosts ?? {}));
  throw new QuestionError(`${JSON.stringify(machine)} is neither a MAC address nor a host; ${advice}`);
}
