import { parseIpv4 } from "../../mod/net/ipv4.ts";
import { parseMac } from "../../mod/net/mac.ts";
import type { Context } from "./context.ts";
import { parseStatements, type Statement, stringOf, textOf } from "./dhcpd/syntax.ts";
import { quoted, type Source, SourceError } from "./source.ts";

export interface ImportedLease {
  readonly address: string;
  readonly mac: string;
  /** Milliseconds since 1970, or null for never. */
  readonly expires: number | null;
  readonly hostname?: string;
}

/** The leases of an ISC lease file that are live at `now`. The file is a journal, so an address's last entry counts. */
export function readDhcpdLeases(source: Source, context: Context, now: number): ImportedLease[] {
  const latest = new Map<string, Statement>();
  for (const statement of parseStatements(source)) {
    const { tokens, block, place } = statement;
    if (tokens[0].word === "lease") {
      if (!block || tokens.length !== 2 || parseIpv4(tokens[1].text) === undefined) {
        throw new SourceError(place, 'expected "lease ADDRESS {"');
      }
      latest.set(tokens[1].text, statement);
    } else if (tokens[0].word === "host") {
      context.drop(place, textOf(tokens), "it was added through OMAPI; copy its block into dhcpd.conf and import that");
    } else if (tokens[0].word.startsWith("ia-")) {
      context.drop(place, textOf(tokens), "only IPv4 leases are imported from a lease file");
    }
  }
  return [...latest].flatMap(([address, { block, place }]) => {
    const find = (word: string): Statement | undefined => block!.findLast(({ tokens }) => tokens[0].word === word);
    const ends = find("ends");
    const expires = ends ? timeOf(ends) : null;
    const state = find("binding")?.tokens[2]?.word ?? (find("abandoned") ? "abandoned" : "active");
    if (state === "abandoned") context.drop(place, address, "dhcpd found it in use by a machine that it did not know");
    if (!["active", "bootp", "reserved"].includes(state) || expires !== null && expires <= now) return [];
    const hardware = find("hardware")?.tokens;
    const mac = parseMac(hardware?.[2]?.text ?? "");
    if (!mac) return context.drop(place, address, "the lease has no Ethernet address") ?? [];
    const name = find("client-hostname")?.tokens[1];
    return [{ address, mac, expires, ...name && { hostname: stringOf(name) } }];
  });
}

/** `ends never`, `ends epoch SECONDS`, or `ends WEEKDAY YYYY/MM/DD HH:MM:SS` in UTC. */
function timeOf({ tokens, place }: Statement): number | null {
  const text = tokens.slice(1).map(({ word }) => word).join(" ");
  if (text === "never") return null;
  if (/^epoch \d{1,11}$/.test(text)) return Number(text.slice(6)) * 1000;
  const match = /^\d (\d{4})\/(\d\d?)\/(\d\d?) (\d\d?):(\d\d):(\d\d)( utc)?$/.exec(text);
  const [year, month, day, hour, minute, second] = match?.slice(1, 7).map(Number) ?? [];
  const time = new Date(Date.UTC(year, month - 1, day, hour, minute, second));
  // A field that is too large would roll over into the next.
  if (time.getUTCMonth() !== month - 1 || time.getUTCDate() !== day || time.getUTCHours() !== hour) {
    throw new SourceError(place, `${quoted(text)} is not a time such as "4 2031/01/30 12:00:00"`);
  }
  return time.getTime();
}

/** The live leases of a dnsmasq lease file: an expiry time (0 for never), a MAC, an address and a name on each line. */
export function readDnsmasqLeases({ file, text }: Source, context: Context, now: number): ImportedLease[] {
  const leases = new Map<string, ImportedLease>();
  for (const [index, line] of text.split("\n").entries()) {
    const place = { file, line: index + 1 };
    const [time, hardware, address = "", name = "*"] = line.trim().split(/\s+/);
    if (!time || /^(#|(duid|vendorclass|agent-info)$)/i.test(time)) continue;
    if (address.includes(":")) {
      context.drop(place, address, "only IPv4 leases are imported from a lease file");
      continue;
    }
    if (!/^\d{1,11}$/.test(time) || parseIpv4(address) === undefined) {
      throw new SourceError(place, `expected a time, a MAC address and an IPv4 address, not ${quoted(line.trim())}`);
    }
    const mac = parseMac(hardware);
    // dnsmasq built for boards with no clock writes the lease's duration in place of its expiry time.
    const expires = Number(time) === 0 ? null : Number(time) * 1000 + (Number(time) < 100_000_000 ? now : 0);
    if (!mac) context.drop(place, address, "the lease has no Ethernet address");
    else if (expires === null || expires > now) {
      leases.set(address, { address, mac, expires, ...name !== "*" && { hostname: name } });
    }
  }
  return [...leases.values()];
}
