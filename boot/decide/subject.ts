import { KIND_QUIRKS } from "../../infra/clients.ts";
import type { FleetIndex, Layer } from "../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../infra/network.ts";
import type { Host, Match, Quirk, Rule, Settings, UnknownHosts } from "../../infra/types/mod.ts";
import { listOf } from "../../infra/values.ts";
import { matchWildcard } from "../../mod/text/wildcard.ts";
import { type Client, hasFeature, machineId, platformOf } from "./client.ts";
import { rulesOn } from "./rules_by_network.ts";

type Inheritable = Omit<UnknownHosts & Pick<Host, "hostname">, "extends" | "vars" | "options">;

/** Settings after inheritance. A `null` has removed its inherited value, so none is left. */
export type Effective = { readonly [K in keyof Inheritable]?: NonNullable<Inheritable[K]> };

/** A client, and who the fleet takes it to be: its host, its network and its settings. */
export interface Subject {
  readonly client: Client;
  /** A host's name; an undeclared machine is named after its MAC. */
  readonly name: string;
  readonly host?: Host;
  readonly network?: IndexedNetwork;
  /** The positions, in the fleet's `rules`, of those that matched. */
  readonly rules: readonly number[];
  /** Weakest first. The first two are the fleet's and the network's. */
  readonly layers: readonly Layer[];
  readonly settings: Effective;
}

/**
 * Finds a client's host, network and settings. Pass `rules` when they were matched earlier in the same boot: a DHCP
 * request says more about the client than a later TFTP or HTTP request does.
 */
export function identify(
  index: FleetIndex,
  client: Client,
  network?: IndexedNetwork,
  rules?: readonly number[],
): Subject {
  const { fleet } = index;
  const declared = index.hostOf(client);
  network ??= index.networkOf(declared?.host.ip);
  rules ??= matchingRules(index, client, network, declared?.host);
  const { httpBoot, leaseTime, vars } = network?.settings ?? {};
  const layers: Layer[] = [
    { source: "the fleet", settings: { vars: fleet.vars, options: fleet.options } },
    {
      section: "networks",
      key: network?.name,
      source: `network ${network?.name}`,
      settings: { httpBoot, leaseTime, vars, options: network?.options },
    },
  ];
  const add = (section: Layer["section"], key: Layer["key"], source: string, settings: Settings): number =>
    layers.push(...index.inherited(settings), { section, key, source, settings });
  if (!declared && fleet.unknownHosts) add("unknownHosts", undefined, "unknownHosts", fleet.unknownHosts);
  for (let at = rules.length - 1; at >= 0; at--) {
    const rule = fleet.rules![rules[at]];
    add("rules", rules[at], `rule ${rule.name ?? rules[at] + 1}`, rule);
  }
  if (declared) add("hosts", declared.name, `host ${declared.name}`, declared.host);
  const name = declared?.name ?? machineId(client).replace(/:/g, "-");
  return { client, name, host: declared?.host, network, rules, layers, settings: merge(layers) };
}

/** The layer that gives a setting its value. */
export function layerOf({ layers }: Subject, key: keyof Effective): Layer | undefined {
  return layers.findLast(({ settings }) => (settings as Effective)[key] !== undefined);
}

/** Where in the fleet a setting's value was written, in words. */
export function sourceOf(subject: Subject, key: keyof Effective): string | undefined {
  return layerOf(subject, key)?.source;
}

export function quirksOf({ settings, client }: Subject): readonly Quirk[] {
  const implied = listOf(KIND_QUIRKS[client.kind]);
  return settings.quirks ? [...implied, ...listOf(settings.quirks)] : implied;
}

/** The keys of a host or a rule that are not merged into {@link Effective}. `vars` and `options` merge key by key. */
const NOT_SETTINGS: ReadonlySet<string> = new Set(Object.keys(
  {
    extends: true,
    vars: true,
    options: true,
    mac: true,
    uuid: true,
    ip: true,
    ip6: true,
    serial: true,
    name: true,
    match: true,
    hosts: true,
  } satisfies Record<Exclude<keyof Host | keyof Rule, keyof Effective>, true>,
));

function merge(layers: readonly Layer[]): Effective {
  const merged: Record<string, unknown> = {};
  for (const { settings } of layers) {
    for (const key in settings) {
      const value = settings[key as keyof Settings];
      if (value !== undefined && !NOT_SETTINGS.has(key)) merged[key] = value ?? undefined;
    }
  }
  return merged;
}

/** Whether a rule's `hosts` covers this host, or undeclared machines if there is no host. */
export function isFor({ hosts = "unknown" }: Rule, host: Host | undefined): boolean {
  return hosts === "all" || (hosts === "declared") === (host !== undefined);
}

function matchingRules(
  index: FleetIndex,
  client: Client,
  network: IndexedNetwork | undefined,
  host: Host | undefined,
): number[] {
  const found: number[] = [];
  const { rules } = index.fleet;
  if (!rules) return found;
  for (const place of rulesOn(index, network)) {
    if (isFor(rules[place], host) && matches(rules[place].match, client, network)) found.push(place);
  }
  return found;
}

function matches(match: Match, client: Client, network: IndexedNetwork | undefined): boolean {
  const any = <T>(wanted: T | readonly T[] | undefined, test: (one: T) => boolean): boolean =>
    wanted === undefined || listOf(wanted).some(test);
  const like = (text: string | undefined) => (pattern: string): boolean =>
    text !== undefined && matchWildcard(pattern, text) !== undefined;
  // A plain DHCP or BOOTP client sends no architecture, so it matches no `arch` or `firmware`.
  const platform = client.archCode === undefined && ["dhcp", "bootp"].includes(client.kind)
    ? undefined
    : platformOf(client);
  return any(match.mac, (prefix: string) => client.mac.startsWith(prefix)) &&
    any(match.uuid, (uuid) => uuid === client.uuid) &&
    any(match.arch, (arch) => arch === platform?.arch) &&
    any(match.archCode, (code) => code === client.archCode) &&
    any(match.firmware, (firmware) => firmware === platform?.firmware) &&
    any(match.client, (kind) => kind === client.kind) &&
    any(match.network, (name) => name === network?.name) &&
    any(match.vendorClass, like(client.vendorClass)) &&
    any(match.userClass, (pattern: string) => client.userClasses?.some((text) => like(text)(pattern)) ?? false) &&
    (match.ipxeFeatures?.every((feature) => client.kind === "ipxe" && hasFeature(client, feature)) ?? true) &&
    !listOf(match.not).some((other) => matches(other, client, network));
}
