import { formatIpv4, ipv4 } from "../../mod/net/ipv4.ts";
import type { Host, Settings } from "../types/mod.ts";
import { ALWAYS, and, given, KNOWN, NEVER, test } from "./condition.ts";
import type { Context } from "./context.ts";
import {
  BOOT_KEYS,
  type Draft,
  type Group,
  type HostDraft,
  isEmpty,
  type Layer,
  pick,
  toSettings,
  type Values,
  type Writable,
} from "./draft.ts";
import { factor } from "./factor.ts";
import { Names } from "./names.ts";
import { findNetwork, networkFor, single } from "./networks.ts";
import type { Profiles } from "./profiles.ts";
import type { Entry } from "./rules.ts";
import { quoted } from "./source.ts";

interface Template {
  readonly name: string;
  /** Its own values and the inherited ones. */
  readonly values: Values;
  readonly settings: Writable<Settings>;
  /** The hosts that extend it directly. */
  readonly members: Writable<Host>[];
  isParent: boolean;
}

export interface Declared {
  readonly templates: Map<string, Settings>;
  readonly hosts: Map<string, Host>;
  /** Whether DHCP sends most hosts their names. The exceptions get an explicit `hostname`. */
  readonly sendsNames: boolean;
  /** Settings that a host gets only under a condition. They become rules. */
  readonly entries: Entry[];
}

/** Drops, with a note, what `check` would refuse: a MAC or an address that is used twice. Gives every address a network. */
export function vetHosts(draft: Draft, context: Context): HostDraft[] {
  const owners = new Map<string, HostDraft>();
  const isFree = (host: HostDraft, key: string): boolean => {
    const owner = owners.get(key);
    if (owner && owner !== host) {
      context.drop(host.place, key, `${quoted(owner.name)} on line ${owner.place.line} has it already`);
    } else owners.set(key, host);
    return !owner;
  };
  return draft.hosts.filter((host) => {
    host.macs = host.macs.filter((mac) => isFree(host, mac));
    if (!host.macs.length) return context.drop(host.place, host.name, "a host needs a MAC address of its own");
    if (host.ip && !isFree(host, host.ip)) host.ip = undefined;
    if (!host.ip) return true;
    const { subnet } = networkFor(draft, context, single(host.ip, host.place));
    if ([subnet.base, subnet.broadcast].map(formatIpv4).includes(host.ip)) {
      host.ip = context.drop(host.place, host.ip, "it is the first or last address of its subnet");
    }
    return true;
  });
}

export function declare(
  hosts: readonly HostDraft[],
  draft: Draft,
  shared: readonly Layer[],
  profiles: Profiles,
  context: Context,
): Declared {
  const templates = new Templates();
  const names = new Names();
  const declared = new Map<string, Host>();
  const conditional = new Map<string, { macs: string[]; name: string; entries: Entry[] }>();
  const sharedBoot = shared.filter(({ values }) => BOOT_KEYS.some((key) => key in values));
  const sendsNames = hosts.filter((host) => host.hostname).length * 2 >= hosts.length;
  for (const group of draft.groups) templates.of(group);
  for (const host of hosts) {
    const name = names.take(host.name, host.macs[0].replaceAll(":", "-"));
    if (host.name && name !== host.name) {
      context.note(host.place, `the host ${quoted(host.name)} is now ${quoted(name)}`);
    }
    const network = host.ip
      ? findNetwork(draft, ipv4(host.ip))?.name
      : draft.networks.length === 1
      ? draft.networks[0].name
      : undefined;
    const narrow = (layers: readonly Layer[]): Layer[] =>
      layers.map((layer) => {
        let when = given(layer.when, "known", "yes");
        if (network) when = given(when, "network", network);
        return { ...layer, when: host.macs.length === 1 ? given(when, "mac", host.macs[0]) : when };
      }).filter(({ when }) => when !== NEVER);
    const layers = narrow(templates.layersOf(host));
    const choices = layers.some(({ values }) => BOOT_KEYS.some((key) => key in values))
      ? profiles.choose([...layers, ...narrow(sharedBoot)])
      : [];
    const fixedBoot = choices[0]?.when === ALWAYS ? choices[0].settings : undefined;

    // A host's own settings win over every rule, so a key that depends on a condition is set by rules alone.
    const open = new Set(layers.flatMap(({ when, values }) => when === ALWAYS ? [] : Object.keys(values)));
    const isOpen = (key: string): boolean => open.has(key) && !BOOT_KEYS.includes(key);
    const entries: Entry[] = [
      ...fixedBoot ? [] : choices,
      ...layers.map(({ when, values }) => ({ when, settings: toSettings(pick(values, isOpen)) })),
    ].filter(({ settings }) => !isEmpty(settings));
    if (entries.length) {
      const key = JSON.stringify(entries.map(({ when, settings }) => [when.id, settings]));
      if (!conditional.has(key)) conditional.set(key, { macs: [], name: host.parents.at(-1)?.name ?? name, entries });
      conditional.get(key)!.macs.push(...host.macs);
    }

    const parents = host.parents.map((group) => templates.of(group)).filter(({ values }) =>
      !Object.keys(values).some(isOpen)
    );
    const { extends: inherits, ...own } = difference(pick(merge(layers), (key) => !isOpen(key)), parents);
    const result: Writable<Host> = {
      ...inherits && { extends: inherits },
      mac: host.macs.length === 1 ? host.macs[0] : host.macs,
      ...host.ip && { ip: host.ip },
      ...host.hostname !== (sendsNames ? name : undefined) && { hostname: host.hostname ?? null },
      ...fixedBoot,
      ...own,
    };
    parents.at(-1)?.members.push(result);
    for (const parent of parents.slice(0, -1)) parent.isParent = true;
    declared.set(name, result);
  }
  return {
    templates: new Map([
      ...templates.finish(),
      ...factor(declared, (wanted) => templates.names.take(wanted, "common")),
    ]),
    hosts: declared,
    sendsNames,
    entries: [...conditional.values()].flatMap(({ macs, name, entries }) =>
      entries.map(({ when, settings }) => ({ name, settings, when: and([KNOWN, test("mac", macs), when]) }))
    ),
  };
}

class Templates {
  #byGroup = new Map<Group, Template>();
  #layers = new Map<Group, Layer[]>();
  readonly names = new Names();

  of(group: Group): Template {
    let template = this.#byGroup.get(group);
    if (!template) {
      const parents = group.parents.map((parent) => this.of(parent));
      for (const parent of parents) parent.isParent = true;
      const values = merge(this.layersOf(group));
      const name = this.names.take(group.name, "group");
      template = { name, values, settings: difference(values, parents), members: [], isParent: false };
      this.#byGroup.set(group, template);
    }
    return template;
  }

  layersOf(group: Group): Layer[] {
    if (!this.#layers.has(group)) {
      const inherited = group.parents.toReversed().flatMap((parent) => this.layersOf(parent));
      this.#layers.set(group, [...new Set([...group.layers, ...inherited])]);
    }
    return this.#layers.get(group)!;
  }

  /**
   * Moves the profile that most of a template's hosts share into the template, if all of those hosts have a profile.
   */
  finish(): Map<string, Settings> {
    for (const { settings, members, isParent } of this.#byGroup.values()) {
      if (isParent || members.some((host) => host.profile === undefined)) continue;
      const [most] = [...Map.groupBy(members, (host) => host.profile).values()].sort((a, b) => b.length - a.length);
      if (!most?.[0].profile || most.length * 2 <= members.length) continue;
      settings.profile = most[0].profile;
      for (const host of most) delete host.profile;
    }
    return new Map([...this.#byGroup.values()].map(({ name, settings }) => [name, settings]));
  }
}

function merge(layers: readonly Layer[]): Values {
  return Object.assign({}, ...layers.filter(({ when }) => when === ALWAYS).map(({ values }) => values).reverse());
}

/** The settings that give `wanted` on top of these templates. */
function difference(wanted: Values, parents: readonly Template[]): Writable<Settings> {
  const inherited = Object.assign({}, ...parents.map(({ values }) => values));
  const changed = Object.entries(wanted).filter(([key, value]) =>
    JSON.stringify(value) !== JSON.stringify(inherited[key])
  );
  return {
    ...parents.length && { extends: parents.map(({ name }) => name) },
    ...toSettings(Object.fromEntries(changed)),
  };
}
