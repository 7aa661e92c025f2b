// Turns an operator's question into a client on a network, and says what had to be assumed.
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import type { Host } from "../../../infra/types/mod.ts";
import { listOf } from "../../../infra/values.ts";
import { inSubnet, parseIpv4 } from "../../../mod/net/ipv4.ts";
import { parseMac } from "../../../mod/net/mac.ts";
import { parseUuid } from "../../../mod/net/uuid.ts";
import { suggest } from "../../../mod/text/suggest.ts";
import { type Client, machineId, platformOf } from "../../decide/client.ts";
import { findHost } from "../../decide/find_host.ts";
import { ANY_MAC } from "../../decide/possible_boots.ts";
import { identify } from "../../decide/subject.ts";
import type { Surroundings } from "./dry_run.ts";
import { typicalClient } from "./request.ts";
import type { Question } from "./types.ts";

/** The question names something that the fleet does not have. */
export class QuestionError extends Error {
  override name = "QuestionError";
}

type Identity = Pick<Client, "mac" | "uuid">;

export interface Reading {
  /** The first program that asks. */
  readonly client: Client;
  /** The card's real MAC, or empty when only the UUID is known. */
  readonly mac: string;
  /** Undefined only if the fleet declares none. */
  readonly network: IndexedNetwork | undefined;
  readonly notes: readonly string[];
}

export function readQuestion(index: FleetIndex, question: Question, around: Surroundings): Reading {
  const notes: string[] = [];
  const named = identityOf(index, question, around, notes);
  const { mac } = named;
  const seen = around.machines?.get(machineId(named));
  const id = { mac, uuid: named.uuid ?? seen?.client?.uuid ?? around.leases?.uuidOf(mac) };
  const host = index.hostOf(id)?.host;
  const known = [...listOf(seen?.address), ...around.leases?.addressesOf(machineId(named)) ?? []];
  const address = host?.ip ?? known.find((one) => !one.includes(":")) ?? known[0] ?? host?.ip6;
  const network = question.network === undefined
    ? index.networkOf(address) ?? guessNetwork(index, around, notes)
    : networkNamed(index, question.network);
  const { httpBoot, loader } = identify(index, { ...id, kind: "uefi" }, network).settings;
  const likely = httpBoot === "https" ? "uefi-http" : loader === "pxelinux" ? "bios" : "uefi";
  const heard = question.client || question.arch ? undefined : seen?.client;
  // Every DHCPv4 request has a MAC, even from a host that the fleet knows only by its UUID.
  if (!mac && host && (!network || network.subnet)) {
    id.mac = ANY_MAC;
    notes.push(`${ANY_MAC} stands for the MAC of the card that it boots from.`);
  }
  const client = heard ? { ...heard, ...id } : typicalClient(question.client ?? likely, question.arch, id);
  if (!question.client && !heard) notes.push(`It is assumed to be a ${likely} client; name another with --client.`);
  const arch = platformOf(client)?.arch;
  if (question.arch && question.arch !== arch) {
    notes.push(`--arch ${question.arch} does not apply: a ${client.kind} client is assumed to be ${arch}.`);
  }
  if (client.kind === "dhcp" && !host && !seen?.client && index.fleet.unknownHosts?.ignore && index.fleet.rules) {
    notes.push(
      "Its firmware has not been heard from. If a rule matches its firmware at a boot, its running system is answered too.",
    );
  }
  if (index.fleet.authorize) notes.push("The authorizer was not asked. It may refuse, or choose another profile.");
  return { client, mac, network, notes };
}

function identityOf(index: FleetIndex, question: Question, around: Surroundings, notes: string[]): Identity {
  const { machine, uuid: text } = question;
  const uuid = text === undefined ? undefined : parseUuid(text);
  if (text !== undefined && !uuid) throw new QuestionError(`${JSON.stringify(text)} is not a UUID`);
  const host = findHost(index, machine)?.host;
  const mac = index.hostNamed(machine) ? undefined : parseMac(machine);
  if (mac) return { mac, uuid: uuid ?? host?.uuid };
  if (host) {
    const card = cardOf(host, around);
    if (listOf(host.mac).length > 1) notes.push(`It is assumed to boot from card ${card}; name another by its MAC.`);
    return { mac: card, uuid: uuid ?? host.uuid };
  }
  // DHCPv6 may know a machine only by its UUID.
  if (parseUuid(machine)) return { mac: "", uuid: parseUuid(machine) };
  const lease = around.state?.get("lease", machine);
  if (lease && !lease.conflict && parseMac(lease.client)) return { mac: lease.client, uuid: uuid ?? lease.uuid };
  if (parseIpv4(machine) !== undefined) throw new QuestionError(`no host or lease has the address ${machine}`);
  const advice = suggest(machine, index.hostNames);
  throw new QuestionError(`${JSON.stringify(machine)} is neither a MAC address nor a host; ${advice}`);
}

/** The card that last booted. After a restart only the leases show that, so the card with the newest lease is next. */
function cardOf(host: Host, { machines, leases }: Surroundings): string {
  const booted = machines?.lastBooted(host)?.client?.mac;
  if (booted) return booted;
  const macs = listOf(host.mac);
  const running = macs.flatMap((mac) => leases?.addressesOf(mac) ?? []).flatMap((one) => leases?.holder(one) ?? []);
  return running.sort((a, b) => (b.expires ?? 0) - (a.expires ?? 0))[0]?.client ?? macs[0] ?? "";
}

function networkNamed({ networks }: FleetIndex, name: string): IndexedNetwork {
  const named = networks.find((network) => network.name === name);
  if (named) return named;
  const advice = suggest(name, networks.map(({ name }) => name));
  throw new QuestionError(`there is no network ${JSON.stringify(name)}; ${advice}`);
}

function guessNetwork({ networks }: FleetIndex, around: Surroundings, notes: string[]): IndexedNetwork | undefined {
  const own = around.addresses?.flatMap((address) => parseIpv4(address) ?? []) ?? [];
  const guess = networks.find(({ subnet }) => subnet && own.some((one) => inSubnet(subnet, one))) ?? networks[0];
  if (networks.length > 1) notes.push(`It is assumed to be on network ${guess.name}; name another with --network.`);
  return guess;
}
