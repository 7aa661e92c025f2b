// The ways in which a machine may come to boot, worked out from the fleet before the machine has sent anything.
// `check`, `plan`, `export` and the install records all use this one listing.
import type { FleetIndex } from "../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../infra/network.ts";
import { nextProfiles } from "../../infra/profile.ts";
import type { InstallRecord } from "../../infra/store/mod.ts";
import type { Host, Match, Rule, Settings } from "../../infra/types/mod.ts";
import { listOf } from "../../infra/values.ts";
import { archCodeOf, type Client } from "./client.ts";
import type { Answer } from "./conditions.ts";
import { nextInstall } from "./install.ts";
import { perIndex } from "./per_index.ts";
import { rulesByNetwork, rulesOn } from "./rules_by_network.ts";
import { type Effective, identify, isFor, type Subject } from "./subject.ts";

/** One way in which a machine may come to boot. */
export interface PossibleBoot {
  readonly subject: Subject;
  /** Words such as `by card 2 on network lab`. Empty for the usual boot: a UEFI PC, by its first card. */
  readonly when: string;
  /** The index of the rule that is assumed to match, if one is. */
  readonly rule?: number;
}

export interface Listing {
  /** The indexes of the rules to try, where only the machine's request can show whether they match. Default: all. */
  readonly rules?: readonly number[];
  /** The further networks to try for a machine with no `ip`. Default: those that `rules` tell apart. */
  readonly networks?: readonly string[] | "all";
  /** On the further networks, try only the rules that name them, so that the boots are not rules times networks. */
  readonly rulesOnce?: boolean;
  /** Also list it as each of the other common clients, which may match several rules at once. */
  readonly everyClient?: boolean;
}

/** Stands for the MAC of any undeclared machine. */
export const ANY_MAC = "02:00:00:00:00:00";

const UEFI_PC = { kind: "uefi", archCode: 7 } as const;
const BIOS_PC = { kind: "bios", archCode: 0 } as const;
const OTHER_CLIENTS = {
  "as a BIOS PC": BIOS_PC,
  "as a BOOTP client": { kind: "bootp", archCode: undefined },
  "as a running system": { kind: "dhcp", archCode: undefined },
} as const;

const networksByName = perIndex(({ networks }) => new Map(networks.map((network) => [network.name, network])));
const installRules = perIndex((index) => rulesThatSet(index, ["install"]));

/** The host as a client, once for each network card. The MAC is empty for a host that is declared by UUID alone. */
export function cardsOf({ mac, uuid }: Host): Client[] {
  const macs = listOf(mac);
  return macs.length > 0 ? macs.map((mac) => ({ mac, uuid, ...UEFI_PC })) : [{ mac: "", uuid, ...UEFI_PC }];
}

export function undeclaredClient(mac: string = ANY_MAC): Client {
  return { mac, ...UEFI_PC };
}

/** Fills a MAC prefix up with zeros. */
export function wholeMac(prefix: string): string {
  return prefix + "00:00:00:00:00:00".slice(prefix.length);
}

/** The host as a UEFI PC that boots by its first card. */
export function usualBoot(index: FleetIndex, host: Host): Subject {
  return identify(index, cardsOf(host)[0], usualNetwork(index, host));
}

/** Every boot of a host. The usual one is first. */
export function bootsOfHost(index: FleetIndex, host: Host, listing: Listing = {}): PossibleBoot[] {
  return cardsOf(host).flatMap((card, place) => {
    const boots = bootsOfCard(index, card, listing);
    return place === 0 ? boots : boots.map((boot) => ({ ...boot, when: whenByCard(place, boot.when) }));
  });
}

/** Every boot by one card, of a host or of an undeclared machine. The usual one is first. */
export function bootsOfCard(index: FleetIndex, card: Client, listing: Listing = {}): PossibleBoot[] {
  const host = index.hostOf(card)?.host;
  const usual = usualNetwork(index, host);
  const boots = bootsOn(index, card, usual, "", listing);
  if (host?.ip && !host.ip6) return boots;
  const wanted = listing.networks ?? networksInRules(index, listing.rules);
  const further = host?.ip || wanted === "all"
    ? networksOf(index, host).filter((network) => network && network !== usual) as IndexedNetwork[]
    : [...new Set(wanted)].flatMap((name) => networksByName(index).get(name) ?? []).sort((a, b) => a.place - b.place);
  for (const network of further) {
    const rules = listing.rulesOnce && !host?.ip
      ? listOf(rulesByNetwork(index).naming.get(network.name)).filter((place) => listing.rules?.includes(place) ?? true)
      : listing.rules;
    boots.push(...bootsOn(index, card, network, `on network ${network.name}`, { ...listing, rules }));
  }
  return boots;
}

/** Adds the card to the words for one of its boots. `place` counts from 0, and the first card goes unsaid. */
export function whenByCard(place: number, when: string): string {
  return place === 0 ? when : `by card ${place + 1} ${when}`.trim();
}

/** The networks that a machine may be on. A host with an `ip` is assumed to stay where its addresses are. */
export function networksOf(index: FleetIndex, host: Host | undefined): readonly (IndexedNetwork | undefined)[] {
  const own = index.networkOf(host?.ip);
  if (!own) return index.networks.length > 0 ? index.networks : [undefined];
  const own6 = index.networkOf(host?.ip6);
  return own6 && own6 !== own ? [own, own6] : [own];
}

/** The networks that these rules tell apart; by default, that any rule does. */
export function networksInRules(index: FleetIndex, places?: readonly number[]): string[] {
  const { rules = [] } = index.fleet;
  const matches = (places?.map((place) => rules[place]) ?? rules).map(({ match }) => match);
  const namedBy = (match: Match): string[] => [...listOf(match.network), ...listOf(match.not).flatMap(namedBy)];
  const named = new Set(matches.flatMap(namedBy));
  // A rule for every network but some needs one that no rule names, to stand for the rest.
  const hasExclusion = matches.some(({ not }) => listOf(not).flatMap(namedBy).length > 0);
  const other = hasExclusion && index.networks.find(({ name }) => !named.has(name));
  return other ? [...named, other.name] : [...named];
}

/** The indexes of the rules that may or may not match a host, depending on its network and its request. */
export function undecidedRules(index: FleetIndex, host: Host): number[] {
  const networks = networksOf(index, host);
  const network = networks.length === 1 ? networks[0] : undefined;
  const cards = cardsOf(host);
  return placesOf(
    index,
    (rule) => isFor(rule, host) && cards.some((card) => canMatch(index, rule.match, card, host, network) === "maybe"),
  );
}

/** The indexes of the rules that set one of these keys, themselves or through a template. */
export function rulesThatSet(index: FleetIndex, keys: readonly (keyof Settings)[]): number[] {
  const sets = (settings: Settings): boolean => keys.some((key) => settings[key] !== undefined);
  return placesOf(index, (rule) => sets(rule) || index.inherited(rule).some(({ settings }) => sets(settings)));
}

/** Whether the boot assumes that a rule matches on a MAC or a UUID which the fleet does not give the host. */
export function assumesIdentity({ fleet }: FleetIndex, { rule, subject: { client, host } }: PossibleBoot): boolean {
  if (rule === undefined || !host) return false;
  const { mac, uuid } = fleet.rules![rule].match;
  return Boolean(mac && !client.mac || uuid && !client.uuid);
}

/** Every profile that these settings can reach: the installs, the profile, and their menu items and fallbacks. */
export function reachableProfiles(index: FleetIndex, { install, profile, pxeMenu }: Effective): string[] {
  const names = new Set([...listOf(install), ...listOf(profile), ...pxeMenu?.items ?? []]);
  for (const name of names) {
    const found = index.profile(name);
    for (const next of found ? nextProfiles(found) : []) names.add(next.name);
  }
  return [...names];
}

/** Each list of install steps that a host may have. It is empty for a host that never installs. */
export function possibleInstalls(index: FleetIndex, host: Host): (readonly string[])[] {
  return stepListsOf(installBoots(index, cardsOf(host)));
}

/**
 * The install steps that a host follows, given its record; empty if it has none. Where its boots have different lists,
 * this is one that holds the last step done and has a step left, if there is such a list.
 */
export function installStepsOf(
  index: FleetIndex,
  host: Host,
  record: InstallRecord,
  cards: readonly Client[] = cardsForRecord(host, record),
): readonly string[] {
  const boots = installBoots(index, cards);
  const begun = stepListsOf(boots).filter((steps) => steps.includes(record.done.at(-1)!));
  // A rule on a MAC or UUID that the host does not declare is probably for another machine, unless a step has started.
  const isOnFirstStep = record.done.length === 0 && record.attempts > 0;
  const likely = begun.length > 0
    ? begun
    : stepListsOf(isOnFirstStep ? boots : boots.filter((boot) => !assumesIdentity(index, boot)));
  return likely.find((steps) => nextInstall(record, steps)) ?? likely[0] ?? [];
}

function installBoots(index: FleetIndex, cards: readonly Client[]): PossibleBoot[] {
  const listing = { rules: installRules(index) };
  return cards.flatMap((card) => bootsOfCard(index, card, listing))
    .filter(({ subject }) => subject.host && listOf(subject.settings.install).length > 0);
}

function stepListsOf(boots: readonly PossibleBoot[]): (readonly string[])[] {
  const lists = boots.map(({ subject }) => listOf(subject.settings.install));
  return [...new Map(lists.map((steps) => [steps.join(), steps])).values()];
}

/** A host is also known by its UUID, so an install that has begun may have come by a card that the fleet omits. */
function cardsForRecord(host: Host, { done, attempts }: InstallRecord): Client[] {
  const hasBegun = done.length > 0 || attempts > 0;
  return [...cardsOf(host), ...hasBegun && host.mac && host.uuid ? cardsOf({ uuid: host.uuid }) : []];
}

function usualNetwork(index: FleetIndex, host: Host | undefined): IndexedNetwork | undefined {
  return index.networkOf(host?.ip) ?? index.networkOf(host?.ip6) ?? index.networks[0];
}

/**
 * The boots of one card on one network. Each rule that may match is tried alone, on top of those that must match. One
 * rule wins each setting, so this shows every value that a setting can have, though not every combination of them.
 */
function bootsOn(
  index: FleetIndex,
  card: Client,
  network: IndexedNetwork | undefined,
  where: string,
  listing: Listing,
): PossibleBoot[] {
  const usual = identify(index, card, network);
  const boots: PossibleBoot[] = [{ subject: usual, when: where }];
  const { rules } = index.fleet;
  const { host } = usual;
  if (!rules?.some((rule) => isFor(rule, host))) return boots;
  const add = (when: string, client: Client, matched?: readonly number[], rule?: number): void => {
    boots.push({ subject: identify(index, client, network, matched), when: `${where} ${when}`.trim(), rule });
  };
  const answer = (place: number): Answer => canMatch(index, rules[place].match, card, host, network);
  const certain = usual.rules.filter((place) => answer(place) === "yes");
  if (certain.length < usual.rules.length) add("when no rule matches its kind of client", card, certain);
  for (const place of listing.rules ?? (network ? rulesOn(index, network) : rules.keys())) {
    const rule = rules[place];
    if (!isFor(rule, host) || answer(place) === "no" || certain.includes(place)) continue;
    const matched = [...certain, place].sort((a, b) => a - b);
    add(`when rule ${rule.name ?? place + 1} matches`, onPlatformOf(rule.match, card), matched, place);
  }
  if (listing.everyClient) {
    for (const [when, client] of Object.entries(OTHER_CLIENTS)) add(when, { ...card, ...client });
  }
  return boots;
}

/** The card on the first platform that a match names, because templates can use the architecture and the firmware. */
function onPlatformOf({ arch, archCode, firmware }: Match, card: Client): Client {
  const [firstArch] = listOf(arch);
  const code = listOf(archCode)[0] ?? (firmware === "bios" ? 0 : firstArch && archCodeOf(firstArch, "uefi"));
  return code === undefined ? card : { ...card, ...code === 0 ? BIOS_PC : { kind: "uefi", archCode: code } };
}

/** Whether a match holds, judged only by the card and the network. An undefined `network` is an unknown one. */
export function canMatch(
  index: FleetIndex,
  match: Match,
  card: Client,
  host: Host | undefined,
  network: IndexedNetwork | undefined,
): Answer {
  let isCertain = true;
  for (const key in match) {
    if (match[key as keyof Match] === undefined) continue;
    let answer: Answer = "maybe";
    if (key === "mac" || key === "uuid") answer = canBeAmong(index, listOf(match[key]), card[key], host);
    else if (key === "network" && network) answer = listOf(match.network).includes(network.name) ? "yes" : "no";
    else if (key === "not") {
      const inner = listOf(match.not).map((other) => canMatch(index, other, card, host, network));
      answer = inner.includes("yes") ? "no" : inner.includes("maybe") ? "maybe" : "yes";
    }
    // Not every request carries the UUID, so a match on it is certain only when nothing else identifies the machine.
    if (key === "uuid" && answer === "yes" && card.mac) answer = "maybe";
    if (answer === "no") return "no";
    isCertain &&= answer === "yes";
  }
  return isCertain ? "yes" : "maybe";
}

/** Whether a MAC or UUID starts with one of `wanted`. If it is unknown, it may be any that no other host declares. */
function canBeAmong(index: FleetIndex, wanted: readonly string[], id: string | undefined, host?: Host): Answer {
  if (id && (host || id !== ANY_MAC)) return wanted.some((prefix) => id.startsWith(prefix)) ? "yes" : "no";
  return !host || wanted.some((one) => (index.hostWith(one)?.host ?? host) === host) ? "maybe" : "no";
}

function placesOf({ fleet: { rules = [] } }: FleetIndex, test: (rule: Rule) => boolean): number[] {
  const places: number[] = [];
  rules.forEach((rule, place) => test(rule) && places.push(place));
  return places;
}
