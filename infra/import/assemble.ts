import { isDeepStrictEqual } from "node:util";
import { inSubnet } from "../../mod/net/ipv4.ts";
import type { Fleet } from "../types/mod.ts";
import { ALWAYS, type Condition, given, NEVER, TooComplex } from "./condition.ts";
import type { Context } from "./context.ts";
import { type Draft, isEmpty, type Layer, pick, toSettings, type Values } from "./draft.ts";
import { declare, vetHosts } from "./hosts.ts";
import { addNetwork, belongsToNetwork, networkFor, single, toNetwork } from "./networks.ts";
import { Profiles } from "./profiles.ts";
import { type Entry, toRules } from "./rules.ts";
import { LIMITS, type Place, quoted } from "./source.ts";

/**
 * Turns the old server's layers of settings into networks, profiles, templates, hosts and rules that give each client
 * the same answer.
 */
export function assemble(draft: Draft, context: Context, place: Place): Fleet {
  const hosts = vetHosts(draft, context);
  completeNetworks(draft, context, place);
  const only = draft.networks.length === 1 ? draft.networks[0].name : undefined;
  const narrow = (when: Condition): Condition => only ? given(when, "network", only) : when;
  const layers = draft.layers.map((layer) => ({ ...layer, when: narrow(layer.when) }))
    .filter(({ when, values }) => when !== NEVER && !isEmpty(values));

  const profiles = new Profiles();
  const { byNetwork, rest } = settle(layers, draft);
  const common = hoist(layers, byNetwork, draft);
  if (rest.length > LIMITS.rules) throw new TooComplex();
  const choices = Map.groupBy(profiles.choose(layers), ({ layer }) => layer);
  const declared = declare(hosts, draft, layers, profiles, context);
  const leftOver = new Map(rest);
  const entries: Entry[] = layers.flatMap((layer) =>
    [...choices.get(layer) ?? [], { when: layer.when, settings: toSettings(leftOver.get(layer) ?? {}) }]
      .filter(({ settings }) => !isEmpty(settings)).map((entry) => ({ ...entry, name: layer.name }))
  );

  const ignored: Entry = { name: "ignored", when: narrow(draft.ignored), settings: { ignore: true } };
  const onlyDeclared = given(ignored.when, "known", "no") === ALWAYS;
  const { root, ...extra } = draft.extra;
  const usesTftp = profiles.byName.values().some((profile) =>
    "name" in profile && !String(profile.name).includes("://")
  );
  if (usesTftp && !root && !context.hints.root) {
    context.note(place, "the source does not say where the boot files are; for Bootloom to serve them, pass --root");
  }
  if (root && !/^(\/|[a-z]+:\/\/)/i.test(root) && !context.hints.root) {
    context.note(
      place,
      `the root ${quoted(root)} now starts from the fleet file's folder; if that is wrong, pass --root`,
    );
  }
  return tidy({
    root,
    networks: Object.fromEntries(
      draft.networks.map((network) => [network.name, toNetwork(network, byNetwork.get(network.name)!, context)]),
    ),
    options: { ...toSettings(common).options, ...!declared.sendsNames && { "host-name": null } },
    profiles: Object.fromEntries(profiles.byName),
    templates: Object.fromEntries(declared.templates),
    hosts: Object.fromEntries(declared.hosts),
    rules: toRules([ignored, ...declared.entries, ...entries], onlyDeclared),
    unknownHosts: onlyDeclared ? { ignore: true } : undefined,
    ...extra,
  });
}

/** Removes the keys that are undefined or empty. */
export function tidy(fleet: Fleet): Fleet {
  return Object.fromEntries(Object.entries(fleet).filter(([, value]) => value !== undefined && !isEmpty(value)));
}

function completeNetworks(draft: Draft, context: Context, place: Place): void {
  for (const subnet of context.hints.subnets ?? []) {
    const overlaps = draft.networks.some((other) =>
      inSubnet(other.subnet, subnet.base) || inSubnet(subnet, other.subnet.base)
    );
    if (!overlaps) addNetwork(draft, subnet);
  }
  if (draft.networks.length) return;
  const layers = [draft, ...draft.groups, ...draft.hosts].flatMap((owner) => owner.layers);
  const server = context.hints.address ?? layers.find(({ values }) => values.server)?.values.server;
  if (server) networkFor(draft, context, single(server, place));
  else context.note(place, "the source names no network; pass --subnet");
}

/**
 * Moves into each network the options and lease time that all its clients get. A rule overrides a network. So when a
 * lower-priority layer has become a rule for the same key, the value also stays in `rest`, to become an earlier rule.
 */
function settle(layers: readonly Layer[], draft: Draft): { byNetwork: Map<string, Values>; rest: [Layer, Values][] } {
  const byNetwork = new Map(draft.networks.map(({ name }) => [name, {} as Values]));
  const proxies = new Set<unknown>(draft.networks.filter(({ settings }) => settings.mode).map(({ name }) => name));
  const inRules = new Set<string>();
  const rest: [Layer, Values][] = [];
  for (const layer of layers.toReversed()) {
    const { when } = layer;
    const homes = when === ALWAYS
      ? [...byNetwork.keys()]
      : when.op === "test" && when.key === "network"
      ? when.values
      : [];
    const fits = (key: string): boolean => homes.length > 0 && (key === "leaseTime" || key.startsWith("option "));
    for (const home of homes) {
      if (!proxies.has(home)) Object.assign(byNetwork.get(String(home))!, pick(layer.values, fits));
    }
    const values = pick(layer.values, (key) => !fits(key) || inRules.has(key));
    for (const key of Object.keys(values)) inRules.add(key);
    if (!isEmpty(values)) rest.push([layer, values]);
  }
  return { byNetwork, rest };
}

/** Moves the options that the source sets for all networks out of each network, so that the fleet states them once. */
function hoist(layers: readonly Layer[], byNetwork: Map<string, Values>, { networks }: Draft): Values {
  // A proxy network would inherit them too.
  if (networks.length < 2 || networks.some(({ settings }) => settings.mode)) return {};
  const general = Object.assign(
    {},
    ...layers.filter(({ when }) => when === ALWAYS).map(({ values }) => values).reverse(),
  );
  const common = pick(general, (key) => key.startsWith("option ") && !belongsToNetwork(key));
  for (const [name, values] of byNetwork) {
    byNetwork.set(
      name,
      pick(values, (key) => !isDeepStrictEqual(values[key as keyof Values], common[key as keyof Values])),
    );
  }
  return common;
}
