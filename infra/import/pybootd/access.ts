import { parseMacPrefix } from "../../../mod/net/mac.ts";
import { parseUuid, swapUuid } from "../../../mod/net/uuid.ts";
import type { Context } from "../context.ts";
import type { Draft } from "../draft.ts";
import { type Place, quoted, SourceError } from "../source.ts";
import { type Ini, isOn, numberOf, type Setting } from "./ini.ts";

export function readAccess(ini: Ini, draft: Draft, context: Context): void {
  const access = ini.take("bootpd", "access");
  if (!access) return;
  const mode = access.value.toLowerCase();
  if (mode === "http") return readAuthorizer(ini, draft, context, access.place);
  if (mode !== "mac" && mode !== "uuid") {
    throw new SourceError(access.place, `access is mac, uuid or http, not ${quoted(access.value)}`);
  }
  // pybootd answers a static host whatever the lists say.
  const statics = new Set(draft.hosts.flatMap(({ macs }) => macs));
  const allow = new Set(statics);
  const deny = new Map<string, Setting>();
  for (const setting of ini.takeAll(mode)) {
    for (const entry of mode === "mac" ? macPrefixes(setting) : uuids(setting, context)) {
      if (isOn(setting)) allow.add(entry);
      else deny.set(entry, setting);
    }
  }
  const allowed = [...allow];
  for (const [entry, { key, place }] of deny) {
    if (!allowed.some((other) => other.startsWith(entry))) continue;
    deny.delete(entry);
    // What is not allowed is refused anyway, unless a wider entry allows it.
    if (statics.has(entry)) context.drop(place, key, "pybootd answers a static host even when it is disabled");
    else if (allowed.some((other) => other !== entry && entry.startsWith(other))) {
      deny.set(entry, { section: mode, key, value: "", place });
      context.note(place, `${quoted(key)} is denied, which in Bootloom wins over the addresses allowed inside it`);
    }
  }
  draft.extra.access = { allow: allowed, ...deny.size && { deny: [...deny.keys()] } };
}

/** In `AA-BB-CC/24` the number counts the low bits that pybootd ignores. */
export function macPrefixes({ key, place }: Setting): string[] {
  const [text, bits = "0", ...rest] = key.split("/");
  const prefix = parseMacPrefix(text);
  if (!prefix || rest.length || !/^\d+$/.test(bits.trim()) || Number(bits) > 47) {
    throw new SourceError(place, `${quoted(key)} is not a MAC address, or one with a mask such as AA-BB-CC/24`);
  }
  const octets = [...prefix.split(":"), ...Array(5).fill("00")].slice(0, 6 - Math.floor(Number(bits) / 8));
  const count = 2 ** (Number(bits) % 8);
  const first = parseInt(octets.pop(), 16) & -count;
  return Array.from(
    { length: count },
    (_, index) => [...octets, (first + index).toString(16).padStart(2, "0")].join(":"),
  );
}

/** pybootd uses the byte order of option 97, but a fleet has UUIDs as `dmidecode` prints them. */
function uuids({ key, place }: Setting, context: Context): string[] {
  if (key.includes("/")) return context.drop(place, key, "a UUID cannot have a mask") ?? [];
  const uuid = parseUuid(key);
  if (!uuid) throw new SourceError(place, `${quoted(key)} is not a UUID`);
  return [swapUuid(uuid)];
}

function readAuthorizer(ini: Ini, draft: Draft, context: Context, place: Place): void {
  const [location, pxe, dhcp, timeout, always] = ["location", "pxe", "dhcp", "timeout", "always_check"]
    .map((key) => ini.take("http", key));
  if (!location) throw new SourceError(place, "access is http, but [http] has no location");
  const [url, dhcpUrl] = [pxe, dhcp].map((path) => `http://${location.value}/${path?.value.replace(/^\//, "") ?? ""}`);
  if (!URL.canParse(url) || !URL.canParse(dhcpUrl)) {
    throw new SourceError(location.place, `${quoted(url)} is not a URL`);
  }
  draft.extra.authorize = { url, dhcpUrl, timeout: timeout && numberOf(timeout) || 5, ...isOn(always) && { cache: 0 } };
  if (location.value.startsWith("127.")) {
    context.note(location.place, "the authorization service must run on Bootloom's own computer");
  }
}
