import { formatIpv6, ipv6 } from "../../mod/net/ipv6.ts";
import { parseMac, parseMacPrefix } from "../../mod/net/mac.ts";
import { parseUuid } from "../../mod/net/uuid.ts";
import type { Steps } from "../pace.ts";
import type { Fleet, Host, Match } from "../types/mod.ts";
import { listOf } from "../values.ts";

type Mutable<T> = { -readonly [K in keyof T]: T[K] };

/** Rewrites every MAC, UUID and IPv6 address in its canonical form, in place, so equal fleets have equal text. */
export function* normalise(fleet: Fleet, hostNames: readonly string[]): Steps {
  for (const name of hostNames) {
    const host: Mutable<Host> = fleet.hosts![name];
    if (host.mac) host.mac = typeof host.mac === "string" ? parseMac(host.mac) : host.mac.map((mac) => parseMac(mac)!);
    if (host.uuid) host.uuid = parseUuid(host.uuid);
    if (host.ip6) host.ip6 = formatIpv6(ipv6(host.ip6));
    if (host.serial) host.serial = host.serial.toLowerCase();
    yield;
  }
  for (const rule of fleet.rules ?? []) {
    normaliseMatch(rule.match);
    yield;
  }
  for (const list of [fleet.access?.allow ?? [], fleet.access?.deny ?? []] as string[][]) {
    for (const [place, entry] of list.entries()) {
      list[place] = parseUuid(entry) ?? parseMacPrefix(entry)!;
      yield;
    }
  }
}

function normaliseMatch(match: Mutable<Match>): void {
  if (match.mac) match.mac = listOf(match.mac).map((prefix) => parseMacPrefix(prefix)!);
  if (match.uuid) match.uuid = listOf(match.uuid).map((uuid) => parseUuid(uuid)!);
  listOf(match.not).forEach(normaliseMatch);
}
