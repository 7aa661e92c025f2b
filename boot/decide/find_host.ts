import type { FleetIndex, NamedHost } from "../../infra/fleet_index.ts";
import { parseIpv4 } from "../../mod/net/ipv4.ts";
import { formatIpv6, parseIpv6 } from "../../mod/net/ipv6.ts";
import { parseMac } from "../../mod/net/mac.ts";
import { parseUuid } from "../../mod/net/uuid.ts";

/** Finds the host that an operator means: by its name, in any case, or by its MAC, UUID or address. */
export function findHost(index: FleetIndex, text: string): NamedHost | undefined {
  const [mac, v6] = [parseMac(text), parseIpv6(text)];
  const key = mac ?? parseUuid(text) ?? parseIpv4(text) ?? (v6 === undefined ? undefined : formatIpv6(v6));
  const found = index.hostNamed(text) ?? index.hostWith(key);
  if (found || mac) return found;
  const lower = text.toLowerCase();
  const name = index.hostNames.find((name) => name.length === text.length && name.toLowerCase() === lower);
  return name === undefined ? undefined : index.hostNamed(name);
}
