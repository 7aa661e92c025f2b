import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import type { Host, Match } from "../../../infra/types/mod.ts";
import { listOf } from "../../../infra/values.ts";
import type { Client } from "../../decide/client.ts";
import { identify, type Subject } from "../../decide/subject.ts";

const NOBODY = "02:00:00:00:00:00";
const UEFI_PC = { kind: "uefi", archCode: 7 } as const;
/** The keys of a match that the fleet can settle before the machine has spoken. */
const FIXED_KEYS = new Set(["mac", "network"]);

/** One way in which a machine may come to boot. */
export interface Situation {
  readonly client: Client;
  readonly subject: Subject;
}

/** The host as each of its cards, and its UUID, would name it. */
export function clientsOf({ mac, uuid }: Host): Client[] {
  return mac ? listOf(mac).map((mac) => ({ mac, uuid, ...UEFI_PC })) : [{ mac: "", uuid, ...UEFI_PC }];
}

export function stranger(mac: string = NOBODY): Client {
  return { mac, ...UEFI_PC };
}

/**
 * The boots that a machine can have, by the words that say when. The first, `""`, is a UEFI PC's. Others come from
 * rules that go by what the client says of itself and, for a machine with no address of its own, from `networks`.
 */
export function situationsOf(index: FleetIndex, client: Client, networks: readonly string[]): Map<string, Situation> {
  const host = index.hostOf(client)?.host;
  const found = new Map<string, Situation>();
  const add = (network: IndexedNetwork | undefined, where: string): void => {
    const subject = identify(index, client, network);
    found.set(where, { client, subject });
    const { rules } = index.fleet;
    if (!rules) return;
    const fixed = subject.rules.filter((place) => isFixed(rules[place].match));
    const under = (when: string, places: number[]): void => {
      found.set(`${where} ${when}`.trim(), { client, subject: identify(index, client, network, places) });
    };
    if (fixed.length < subject.rules.length) under("when no rule matches its kind of client", fixed);
    for (const [place, { name, match, hosts = "unknown" }] of rules.entries()) {
      const isForIt = hosts === "all" || (hosts === "declared") === (host !== undefined);
      // Any stranger may have the MAC that a rule asks for.
      const isOpen = client.mac === NOBODY || !isFixed(match) && mayMatch(match, client);
      const isHere = !match.network || listOf(match.network).includes(network?.name!);
      if (!isForIt || !isOpen || !isHere || fixed.includes(place)) continue;
      under(`when rule ${name ?? place + 1} matches`, [...fixed, place].sort((a, b) => a - b));
    }
  };
  const own = index.networkOf(host?.ip);
  add(own ?? index.networkOf(host?.ip6) ?? index.networks[0], "");
  for (const network of own ? [] : index.networks) {
    if (networks.includes(network.name)) add(network, `on network ${network.name}`);
  }
  return found;
}

/** The networks that rules tell apart. */
export function networksInRules({ fleet }: FleetIndex): string[] {
  const of = (match: Match): string[] => [...listOf(match.network), ...listOf(match.not).flatMap(of)];
  return fleet.rules?.flatMap(({ match }) => of(match)) ?? [];
}

function isFixed(match: Match): boolean {
  for (const key in match) if (!FIXED_KEYS.has(key)) return false;
  return true;
}

function mayMatch({ mac, uuid }: Match, client: Client): boolean {
  return (!mac || !client.mac || listOf(mac).some((prefix) => client.mac.startsWith(prefix))) &&
    (!uuid || !client.uuid || listOf(uuid).includes(client.uuid));
}
