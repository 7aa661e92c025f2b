import type { Host, Settings } from "../types/mod.ts";
import { listOf } from "../values.ts";

/** Fewer hosts than this are easier to read with their settings written out. */
const LEAST_HOSTS = 3;
const OWN_KEYS = new Set(["extends", "mac", "ip", "hostname", "options"]);

interface Setting {
  readonly key: string;
  readonly value: unknown;
  readonly isOption: boolean;
  readonly id: string;
}

/**
 * Generated files repeat the same settings for many hosts. This moves them into new templates, which `nameOf` names. A
 * host extends its new template last, so that these settings still override those of its other templates.
 */
export function factor(hosts: Map<string, Host>, nameOf: (wanted: string) => string): Map<string, Settings> {
  const all = Array.from(hosts, ([name, host]) => ({ name, host, settings: settingsOf(host) }));
  const uses = new Map<string, number>();
  for (const { id } of all.flatMap(({ settings }) => settings)) uses.set(id, (uses.get(id) ?? 0) + 1);
  for (const each of all) each.settings = each.settings.filter(({ id }) => uses.get(id)! >= LEAST_HOSTS);
  const templates = new Map<string, Settings>();
  for (const members of Map.groupBy(all, ({ settings }) => settings.map(({ id }) => id).sort().join()).values()) {
    const shared = members[0].settings;
    if (members.length < LEAST_HOSTS || shared.length < 2) continue;
    const template = toRecord(shared);
    const parent = nameOf(template.profile ?? "common");
    templates.set(parent, template);
    const ids = new Set(shared.map(({ id }) => id));
    for (const { name, host } of members) {
      const own = toRecord(settingsOf(host).filter(({ id }) => !ids.has(id)));
      const { mac, ip, hostname } = host;
      hosts.set(name, { extends: [...listOf(host.extends), parent], mac, ip, hostname, ...own });
    }
  }
  return templates;
}

function settingsOf(host: Host): Setting[] {
  const listed = (entries: [string, unknown][], isOption: boolean): Setting[] =>
    entries.map(([key, value]) => ({ key, value, isOption, id: JSON.stringify([isOption, key, value]) }));
  return [
    ...listed(Object.entries(host).filter(([key]) => !OWN_KEYS.has(key)), false),
    ...listed(Object.entries(host.options ?? {}), true),
  ];
}

function toRecord(settings: readonly Setting[]): Settings {
  const [plain, options] = [false, true].map((wanted) =>
    settings.filter(({ isOption }) => isOption === wanted).map(({ key, value }) => [key, value])
  );
  return { ...Object.fromEntries(plain), ...options.length && { options: Object.fromEntries(options) } };
}
