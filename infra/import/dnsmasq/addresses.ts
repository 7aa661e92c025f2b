import { ipv4, parseIpv4 } from "../../../mod/net/ipv4.ts";
import { parseMac } from "../../../mod/net/mac.ts";
import { ALWAYS, and, type Condition, given, KNOWN, NEVER, not, or, test } from "../condition.ts";
import type { Context } from "../context.ts";
import type { Draft, HostDraft, Values } from "../draft.ts";
import { networkFor, prefixOf } from "../networks.ts";
import { type Place, quoted, SourceError } from "../source.ts";
import { type Directive, parseLeaseTime, splitTags } from "./syntax.ts";
import { macPattern, type Tags } from "./tags.ts";

export interface TaggedRange {
  /** Matches the clients on the range's network. */
  readonly here: Condition;
  readonly needed: readonly string[];
  readonly sets: readonly string[];
  readonly isPool: boolean;
  readonly place: Place;
}

export function readRange(
  { args, text, place }: Directive,
  draft: Draft,
  tags: Tags,
  context: Context,
): TaggedRange | undefined {
  const { tags: needed, sets, rest } = splitTags(args.map((arg) => arg.replace(/^interface:/i, "tag:")), "sets");
  if (rest.some((arg) => /:.*:|^constructor:/.test(arg))) {
    return context.drop(place, text, "IPv6 settings are not imported");
  }
  if (rest.length > 1 && !/^[\d.]+$/.test(rest[0])) sets.push(rest.shift()!);
  const mode = /^(static|proxy)$/i.test(rest[1] ?? "") ? rest.splice(1, 1, rest[0])[0].toLowerCase() : "pool";
  const leaseTime = rest.length > 2 ? parseLeaseTime(rest.at(-1)!) : undefined;
  const addresses = leaseTime ? rest.slice(0, -1) : rest;
  if (addresses.length < 2 || addresses.length > 4 || addresses.some((each) => parseIpv4(each) === undefined)) {
    throw new SourceError(place, `expected dhcp-range=FIRST,LAST[,MASK][,LEASE TIME], not ${quoted(text)}`);
  }
  const [first, last] = addresses.slice(0, 2).map(ipv4).sort((a, b) => a - b);
  const range = { first, last, place };
  const count = draft.networks.length;
  const network = networkFor(draft, context, range, addresses[2] ? prefixOf(addresses[2], place) : undefined);
  if (mode === "proxy" && draft.networks.length > count) network.settings.mode = "proxy";
  else if (mode === "proxy" && !network.settings.mode) {
    return context.drop(place, text, "a network has a proxy or a pool, not both");
  } else if (mode !== "proxy") delete network.settings.mode;
  if (mode === "pool") network.ranges.push(range);
  const here = test("network", [network.name]);
  for (const tag of sets) tags.set(tag, here);
  const result = { here, needed, sets, isPool: mode === "pool", place };
  if (mode === "proxy") return result;
  const values: Values = {};
  context.setLeaseTime(values, leaseTime ?? 3600, place);
  if (addresses[3]) context.setOption(values, 28, addresses[3], place);
  const inForce = draft.layers.find(({ when }) => when.id === here.id)?.values.leaseTime ?? values.leaseTime;
  if (inForce !== values.leaseTime) context.note(place, "a network has one lease time, which is its first range's");
  draft.layers.push({ when: here, values });
  return result;
}

/** Matches the unknown clients that no range of their network allows. Call it after every tag has been read. */
export function readPermits(ranges: readonly TaggedRange[], tags: Tags, context: Context): Condition {
  // dnsmasq also tags a request with the name of its interface.
  const interfaces = new Set(
    ranges.flatMap(({ needed }) => needed.filter((tag) => /^[\w.-]+$/.test(tag) && !tags.has(tag))),
  );
  for (const { here, needed, place } of ranges) {
    for (const tag of needed.filter((tag) => interfaces.has(tag))) {
      tags.set(tag, here);
      context.note(
        place,
        `nothing here sets the tag ${quoted(tag)}, so it is inferred to name this network's interface`,
      );
    }
  }
  const closed = [...Map.groupBy(ranges, ({ here }) => here.id).values()].map((list) => {
    const pools = list.filter(({ isPool }) => isPool);
    const permits = list.map(({ needed, isPool, place }) => {
      const own = needed.filter((tag) => !interfaces.has(tag));
      const permit = tags.all(own, place);
      if (own.length && (pools.length > 1 || given(permit, "known", "yes") !== ALWAYS)) {
        context.note(
          place,
          `a network's ranges form one pool, so this range is no longer kept for tag:${own.join(",")}`,
        );
      }
      return isPool ? permit : NEVER;
    });
    return pools.length ? and([list[0].here, not(KNOWN), not(or(permits))]) : NEVER;
  });
  return or(closed);
}

/** Reads a `dhcp-host`, and returns the host with the tags that it sets. */
export function readHost(
  { args, text, place }: Directive,
  draft: Draft,
  tags: Tags,
  context: Context,
): [HostDraft, string[]] | undefined {
  const values: Values = {};
  const host: HostDraft = { name: "", macs: [], parents: [], layers: [{ when: ALWAYS, values }], place };
  const sets: string[] = [];
  const patterns: string[] = [];
  let isIgnored = false;
  for (const arg of args.filter(Boolean)) {
    const bare = arg.replace(/^0?1-(?=.*:)/, "");
    const mac = /^[\d.]+$/.test(arg) ? undefined : /[:.-]/.test(arg) || !host.macs.length ? parseMac(bare) : undefined;
    if (mac) host.macs.push(mac);
    else if (/^(set|net):/i.test(arg)) sets.push(arg.slice(4));
    else if (/^ignore$/i.test(arg)) isIgnored = true;
    else if (/^id:\*$/i.test(arg)) continue;
    else if (/^(id:|tag:|\[)/i.test(arg)) {
      context.drop(place, arg, arg[0] === "[" ? "IPv6 settings are not imported" : "a host is known by its MAC alone");
    } else if (arg.includes("*") && macPattern(arg)) patterns.push(arg);
    else if (arg.includes("*")) context.drop(place, arg, "only the last octets of a MAC can be wildcards");
    else if (arg.includes(":")) throw new SourceError(place, `${quoted(arg)} is not a MAC address`);
    else if (parseLeaseTime(arg)) context.setLeaseTime(values, parseLeaseTime(arg)!, place);
    else if (/^[\d.]+$/.test(arg)) [host.ip] = context.addresses(arg, place);
    else host.hostname = arg.slice(0, 253);
  }
  const matched = patterns.map((pattern) => macPattern(pattern)!);
  for (const when of matched) {
    for (const tag of sets) tags.set(tag, when);
    draft.layers.unshift({ when, values });
  }
  if (isIgnored) {
    const deny = [...host.macs, ...matched.flatMap((when) => when.op === "test" ? when.values.map(String) : [])];
    if (!deny.length) return context.drop(place, text, "a host is known by its MAC alone");
    ((draft.extra.access ??= { deny: [] }).deny as string[]).push(...deny);
    return undefined;
  }
  if (!host.macs.length) {
    return patterns.length && !host.ip && !host.hostname
      ? undefined
      : context.drop(place, text, "a host needs a whole MAC address");
  }
  // dnsmasq takes the address of a named host from /etc/hosts.
  host.ip ??= context.names.get(host.hostname?.toLowerCase() ?? "")?.[0];
  const named = { ...host, name: host.hostname ?? "", hostname: host.hostname?.split(".")[0] };
  for (const tag of new Set(sets)) tags.set(tag, test("mac", host.macs));
  return [named, [...new Set(sets)]];
}
