/** The addresses of the benchmark's private network. */
import { formatIpv4, ipv4 } from "../mod/net/ipv4.ts";

export const SERVER = "10.0.0.1";
export const CLIENT = "10.0.0.2";
/** The wire between the two, where unknown machines get leases. */
export const LINK = { subnet: "10.0.0.0/12", pool: ["10.1.0.0", "10.8.255.255"] } as const;
/** Declared hosts lie behind a relay. The client's namespace owns all their addresses. */
export const RACKS = { subnet: "10.16.0.0/12", mask: "255.240.0.0", relays: ["10.16.0.1", "10.16.0.2"] } as const;

export interface PlannedHost {
  readonly name: string;
  readonly mac: string;
  readonly ip: string;
}

export function plannedHost(number: number): PlannedHost {
  const mac = (0x525400000000 + number).toString(16).match(/../g)!.join(":");
  return { name: `node${number}`, mac, ip: formatIpv4(ipv4("10.16.1.0") + number) };
}

export function plannedHosts(count: number): PlannedHost[] {
  return Array.from({ length: count }, (_, number) => plannedHost(number));
}
