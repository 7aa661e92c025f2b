import { looksLikeHostList } from "../csv.ts";
import { type Kind, KINDS } from "./kinds.ts";
import { type Source, SourceError } from "./source.ts";

/** A line that only this kind of file has. */
const SIGNS: readonly (readonly [Kind, RegExp])[] = [
  ["dhcpd-leases", /^(lease\s+[\d.]+\s*(\{|$)|authoring-byte-order\s|server-duid\s)/i],
  ["dnsmasq-leases", /^(\d+\s+[0-9a-f:.-]{11,}\s+[\d.]{7,}\s|duid\s+[0-9a-f:]+$)/i],
  ["pybootd", /^\[\s*(bootpd?|tftpd?|bootfile)\s*\]/i],
  ["pixie", /^\{?\s*["']?(boots|staticroot|httplistener)["']?\s*:(\s|$|["[])/i],
  ["dnsmasq", /^(--)?((dhcp|pxe|tftp|conf)-[a-z-]+|tag-if|interface|port)\s*=|^enable-tftp\b/i],
  [
    "dhcpd",
    /^(subnet\s+\S+\s+netmask\s|(host|class|shared-network|group)\b[^{,:]*\{|(option|include|filename|next-server|hardware|default-lease-time|ddns-update-style)\s.*;|authoritative\s*;)/i,
  ],
  ["bootptab", /^%%|^[^\s:]*\s*:(.*:)?\s*(ha|tc|ip|bf|sm|hd|ht|gw)=/i],
];

/** Decides by the contents. The file name is used for CSV, and when the contents match no kind. */
export function detect({ file, text }: Source): Kind {
  if (/\.[ct]sv$/i.test(file)) return "csv";
  const lines = text.split("\n").map((line) => line.trim().slice(0, 500)).filter((line) => line && !/^[#;]/.test(line));
  for (const line of lines) {
    const sign = SIGNS.find(([, pattern]) => pattern.test(line));
    if (sign) return sign[0];
  }
  if (looksLikeHostList(text)) return "csv";
  if (/\.leases~?$/i.test(file)) return /dnsmasq/i.test(file) || !text.trim() ? "dnsmasq-leases" : "dhcpd-leases";
  const place = { file, line: 0 };
  if (!lines.length) throw new SourceError(place, "the file is empty, or has only comments");
  throw new SourceError(place, `cannot tell what kind of file this is; name it with --from ${KINDS.join("|")}`);
}
