import { parseHostList } from "../csv.ts";
import type { Fleet, Profile, Settings } from "../types/mod.ts";
import { listOf } from "../values.ts";
import { tidy } from "./assemble.ts";
import type { Context } from "./context.ts";
import { Draft } from "./draft.ts";
import { addNetwork, networkFor, single, toNetwork } from "./networks.ts";
import { quoted, type Source } from "./source.ts";

export function importHostList(source: Source, context: Context): Fleet {
  const draft = new Draft();
  for (const subnet of context.hints.subnets ?? []) addNetwork(draft, subnet);
  const rows = parseHostList(source, context.notes);
  const templates = new Map<string, Settings>();
  const profiles = new Map<string, Profile>();
  for (const { host, line } of rows) {
    const place = { file: source.file, line };
    const declare = <T extends object>(table: Map<string, T>, kind: string, name: string, value: T): void => {
      if (table.has(name)) return;
      table.set(name, value);
      context.marks.set(value, "to fill in");
      context.note(place, `the list names the ${kind} ${quoted(name)} but does not define it; fill it in`);
    };
    for (const name of listOf(host.extends)) declare(templates, "template", name, {});
    if (host.profile) declare(profiles, "profile", host.profile, { type: "local" });
    if (host.ip) networkFor(draft, context, single(host.ip, place));
  }
  if (!draft.networks.length) {
    context.note({ file: source.file, line: 0 }, "the source names no network; pass --subnet");
  }
  return tidy({
    networks: Object.fromEntries(draft.networks.map((network) => [network.name, toNetwork(network, {}, context)])),
    profiles: Object.fromEntries(profiles),
    templates: Object.fromEntries(templates),
    hosts: Object.fromEntries(rows.map(({ name, host }) => [name, host])),
  });
}
