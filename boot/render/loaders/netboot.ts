import { parseIpv4 } from "../../../mod/net/ipv4.ts";

/** NetBoot reads DHCP option 54 into a signed number, and treats a negative one as an error. */
export function netBootObstacle(server: string): string | undefined {
  return (parseIpv4(server) ?? 0) & 0x80
    ? `NetBoot drops replies from a server whose address ends in 128 or more, as ${server} does`
    : undefined;
}
