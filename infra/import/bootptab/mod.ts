import { ipv4 } from "../../../mod/net/ipv4.ts";
import { parseMac } from "../../../mod/net/mac.ts";
import { ALWAYS, and, KNOWN, not, or, test } from "../condition.ts";
import { type Context, parseInteger } from "../context.ts";
import { Draft, type Group, type HostDraft, type Values } from "../draft.ts";
import { networkFor, prefixOf, single } from "../networks.ts";
import { LIMITS, quoted, type Source, SourceError } from "../source.ts";
import { readColumns } from "./columns.ts";
import { type Entry, type Field, parseEntries } from "./syntax.ts";
import { addressesOf, hexOf, type Tags, toValues, valueOf } from "./tags.ts";

interface Resolved extends Entry {
  readonly tags: Map<string, Field>;
  /** Earlier ones win, as in bootpd. */
  readonly parents: readonly Resolved[];
  readonly depth: number;
}

const POOL = /^\.dynamic(-\w+)?$/i;
/** In a pool's entry these tags are not options: they hold its clients' tags, its mode and its size. */
const POOL_TAGS = ["T250", "T253", "T254"];
const NOT_INHERITED = ["ha", "ip"];
const ETHERNET = /^(ethernet|ether|ieee802|tr|token-ring)$/i;

export function readBootptab(source: Source, context: Context): Draft {
  if (/^[ \t]*%%/m.test(source.text)) return readColumns(source, context);
  const entries = resolve(parseEntries(source), context);
  const draft = new Draft();
  const templates = new Set(entries.flatMap(({ parents }) => parents));
  const groups = new Map<Resolved, Group>();
  const sent = new Map<Resolved, Values>();
  const pools: string[] = [];
  // Take the widest subnets first, so that a host with a narrower mask gets that mask as its own option.
  const located = entries.filter(({ name }) => !name.startsWith(".") || POOL.test(name))
    .map((entry) => ({ entry, ...locate(entry, context) })).sort((a, b) => (a.prefix ?? 33) - (b.prefix ?? 33));
  const homes = new Map(located.map(({ entry, ip, near, prefix }) => {
    const network = near ? networkFor(draft, context, single(near, entry.place), prefix) : undefined;
    return [entry, { ip, prefix, network }];
  }));

  for (const entry of entries) {
    const { name, tags, place } = entry;
    const { ip, prefix, network } = homes.get(entry) ?? {};
    const isPool = POOL.test(name);
    const values = toValues(
      name,
      isPool ? new Map([...tags].filter(([tag]) => !POOL_TAGS.includes(tag))) : tags,
      context,
    );
    if (prefix !== undefined && network?.subnet.prefix !== prefix) {
      context.setOption(values, 1, addressesOf(tags.get("sm")!, context)[0], place);
    }
    sent.set(entry, values);
    takeRoot(draft, tags, context);
    const removed = entry.parents.flatMap((parent) => Object.keys(sent.get(parent)!)).map((key) => [key, null]);
    const layers = [{ when: ALWAYS, values: { ...Object.fromEntries(removed), ...values } }];
    let parents = entry.parents.map((parent) => groups.get(parent)!).reverse();
    if (templates.has(entry) || name.startsWith(".") && !isPool) {
      parents = [{ name, parents, layers }];
      groups.set(entry, parents[0]);
      draft.groups.push(parents[0]);
    }
    if (isPool) {
      if (!ip || !network) throw new SourceError(place, `the pool ${quoted(name)} needs its first address in ip=`);
      network.ranges.push({ first: ipv4(ip), last: ipv4(ip) + poolSize(entry, context) - 1, place });
      network.settings.dynamicBootp = true;
      pools.push(network.name);
      draft.layers.push({ name, when: and([test("network", [network.name]), not(KNOWN)]), values });
    } else if (!name.startsWith(".") && (tags.has("ha") || tags.has("ip") || !templates.has(entry))) {
      const host: HostDraft = { name, macs: macsOf(entry, context), ip, parents, layers, place };
      if (tags.has("hn")) host.hostname = name;
      if (host.macs.length) draft.hosts.push(host);
    }
  }
  // bootpd sends every option that it has, whether or not the client asks for it.
  draft.layers.push({ name: "as-bootpd", when: ALWAYS, values: { quirks: ["all-options"] } });
  draft.ignored = not(or([KNOWN, test("network", pools)]));
  return draft;
}

/** Applies `tc=` and `@` in the order written. */
function resolve(entries: readonly Entry[], context: Context): Resolved[] {
  const byName = new Map<string, Resolved>();
  const result: Resolved[] = [];
  for (const entry of entries) {
    const tags = new Map<string, Field>();
    const parents: Resolved[] = [];
    const isPool = POOL.test(entry.name);
    for (const field of entry.fields.flatMap((field) => isPool && field.tag === "T250" ? unpack(field) : [field])) {
      if (field.removes) {
        tags.delete(field.tag);
      } else if (field.tag === "tc") {
        const parent = byName.get(valueOf(field).toLowerCase());
        if (!parent) throw new SourceError(field.place, `tc=${field.value} names no entry above this one`);
        if (!parents.includes(parent)) parents.push(parent);
        for (const [tag, inherited] of parent.tags) {
          if (!tags.has(tag) && !NOT_INHERITED.includes(tag)) tags.set(tag, inherited);
        }
      } else {
        tags.set(field.tag, field);
      }
    }
    const depth = parents.reduce((most, parent) => Math.max(most, parent.depth + 1), 0);
    if (depth > LIMITS.nesting) throw new SourceError(entry.place, `tc= is nested more than ${LIMITS.nesting} deep`);
    const resolved = { ...entry, tags, parents, depth };
    result.push(resolved);
    const ip = tags.get("ip")?.value;
    for (const key of [entry.name.toLowerCase(), ip]) if (key && !byName.has(key)) byName.set(key, resolved);
    if (ip && /^[\d.]+$/.test(ip) && !context.names.has(entry.name.toLowerCase())) {
      context.names.set(entry.name.toLowerCase(), addressesOf(tags.get("ip")!, context));
    }
  }
  return result;
}

function unpack(field: Field): Field[] {
  const text = "\n".repeat(field.place.line - 1) + `pool:${valueOf(field)}`;
  return [...parseEntries({ file: field.place.file, text })[0].fields];
}

/** An entry's address. `near` is an address in its subnet: its own, or else its gateway's or its server's. */
function locate({ name, tags, place }: Resolved, context: Context): { ip?: string; near?: string; prefix?: number } {
  const first = (tag: string): string | undefined =>
    tags.has(tag) ? addressesOf(tags.get(tag)!, context)[0] : undefined;
  const lookUp = !tags.has("ip") && tags.has("ha") && /^[a-z][\w.-]*$/i.test(name);
  const ip = lookUp ? context.addresses(name, place)[0] : first("ip");
  const mask = first("sm");
  const near = ip ?? first("gw") ?? first("sa");
  return {
    ip,
    near: near?.startsWith("127.") ? ip : near,
    prefix: mask ? prefixOf(mask, tags.get("sm")!.place) : undefined,
  };
}

function macsOf({ name, tags, place }: Resolved, context: Context): string[] {
  const [type, address] = [tags.get("ht"), tags.get("ha")];
  if (type && !ETHERNET.test(valueOf(type)) && ![1, 6].includes(parseInteger(type.value!) ?? 0)) {
    return context.drop(place, name, `its hardware type is ${type.value}, and Bootloom serves Ethernet`) ?? [];
  }
  if (!address) return context.note(place, `${quoted(name)} has no ha, so it is not a host in the fleet`) ?? [];
  const mac = parseMac(valueOf(address)) ?? parseMac(address.value!.replaceAll(".", ""));
  if (mac) return [mac];
  if (!/^[a-z][\w.-]*$/i.test(address.value!) || /^[0-9a-f.]+$/i.test(address.value!)) {
    throw new SourceError(address.place, `${quoted(address.value!)} is not a MAC address`);
  }
  return context.drop(address.place, name, "its ha is a name from /etc/ethers; write the MAC address there") ?? [];
}

function poolSize({ tags, place }: Resolved, context: Context): number {
  const [mode, size] = [tags.get("T253"), tags.get("T254")];
  if (mode) context.drop(mode.place, `T253=${mode.value}`, "a pool has no modes");
  if (!size) return context.note(place, "the pool has no size in T254, so it is inferred to be one address") ?? 1;
  const bytes = hexOf(size);
  if (!bytes.length || bytes.length > 2) throw new SourceError(size.place, "T254 needs the pool's size, such as 0x20");
  return bytes.readUIntBE(0, bytes.length);
}

function takeRoot(draft: Draft, tags: Tags, context: Context): void {
  const field = tags.get("td");
  if (!field || !valueOf(field)) return;
  draft.extra.root ??= field.value;
  if (draft.extra.root !== field.value) {
    context.drop(field.place, `td=${field.value}`, `a fleet has one root, ${draft.extra.root}`);
  }
}
