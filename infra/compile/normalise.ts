import { formatIpv6, ipv6 } from "../../mod/net/ipv6.ts";
import { parseMac, parseMacPrefix } from "../../mod/net/mac.ts";
import { parseUuid } from "../../mod/net/uuid.ts";
import type { Steps } from "../pace.ts";
import type { Fleet, Host, Match } from "../types/mod.ts";
import { listOf } from "../values.ts";

type Mutable<T> = { -readonly [K in keyof T]: T[K] };

/** Rewrites every MAC, UUID and IPv6 address in its canonical form, in place, so equal fleets have equal text. */
export function* normalise(fleet: Fleet): Steps {
  for (const name of Object.keys(fleet.hosts ?? {})) {
    const host: Mutable<Host> = fleet.hosts![name];
    if (host.mac) host.mac = typeof host.mac === "string" ? parseMac(host.mac) : host.mac.map((mac) => parseMac(mac)!);
    if (host.uuid) host.uuid = parseUuid(host.uuid);
    if (host.ip6) host.ip6 = formatIpv6(ipv6(host.ip6));
    if (host.serial) host.serial = host.serial.toLowerCase();
    yield;
  }
  for (const rule of fleet.rules ?? []) normaliseMatch(rule.match);
  const access: Mutable<NonNullable<Fleet["access"]>> = fleet.access ?? {};
  for (const key of ["allow", "deny"] as const) {
    if (access[key]) access[key] = access[key].map((entry) => parseUuid(entry) ?? parseMacPrefix(entry)!);
  }
}

function normaliseMatch(match: Mutable<Match>): void {
  if (match.mac) match.mac = listOf(match.mac).map((prefix) => parseMacPrefix(prefix)!);
  if (match.uuid) match.uuid = listOf(match.uuid).map((uuid) => parseUuid(uuid)!);
  listOf(match.not).forEach(normaliseMatch);
}
