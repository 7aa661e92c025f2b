import { Buffer } from "node:buffer";
import type { IndexedNetwork } from "../../../infra/network.ts";
import { listOf } from "../../../infra/values.ts";
import {
  encodeDomain,
  encodeIa,
  encodeStatus,
  encodeVendorClass,
  FOR_EVER,
  type Ia,
  Option6,
  type Options6,
} from "../../../mod/dhcp6/mod.ts";
import { ipv6 } from "../../../mod/net/ipv6.ts";
import { address6Bytes } from "../../../mod/net/ipv6_bytes.ts";
import type { Handoff } from "../../render/handoff.ts";
import { DEFAULT_PORTS, type Visit } from "../../render/visit.ts";
import type { BootWriter } from "../dhcp_common/boot_step.ts";
import type { Grant } from "./leasing.ts";

const INTEL = 343;

/** DHCPv6 says what to boot with one URL. */
export const BOOT_URL: BootWriter<string> = {
  menu(): never {
    throw new Error("DHCPv6 has no PXE menus; use a menu profile");
  },
  file: urlOf,
};

/** The server that gives the address must leave `PXEClient` out, or UEFI would ask again on port 4011. */
export function bootOptions({ client }: Visit, url: string | undefined, isProxy: boolean): Options6 {
  if (!url) return [];
  const vendor = client.kind === "uefi-http" ? "HTTPClient" : isProxy ? "PXEClient" : undefined;
  const own: Options6 = [[Option6.BootUrl, Buffer.from(url)]];
  return vendor ? [[Option6.VendorClass, encodeVendorClass(INTEL, vendor)], ...own] : own;
}

export function networkOptions({ settings: { dns6, domain } }: IndexedNetwork): Options6 {
  const servers = Buffer.concat(listOf(dns6).map((address) => address6Bytes(ipv6(address))));
  const options = [[Option6.Dns, servers], [Option6.DomainList, domain ? encodeDomain(domain) : undefined]] as const;
  return options.flatMap(([code, value]) => value?.length ? [[code, value] as const] : []);
}

/** `ended` are addresses that the client must stop using. */
export function grantedIa(id: number, { address, seconds }: Grant, ended: readonly bigint[]): Ia {
  const part = (share: number): number => seconds >= FOR_EVER ? FOR_EVER : Math.floor(seconds * share);
  const addresses = [{ address, preferred: part(1), valid: part(1) }, ...ended.map(endedAddress)];
  return { id, renewAfter: part(0.5), rebindAfter: part(0.8), addresses, options: [] };
}

export function refusedIa(id: number, status: number, text: string, ended: readonly bigint[] = []): Ia {
  const options = [[Option6.Status, encodeStatus(status, text)]] as const;
  return { id, renewAfter: 0, rebindAfter: 0, addresses: ended.map(endedAddress), options };
}

export function iaOptions(ias: readonly Ia[], code: number = Option6.IaNa): Options6 {
  return ias.map((ia) => [code, encodeIa(ia)]);
}

function endedAddress(address: bigint): Ia["addresses"][number] {
  return { address, preferred: 0, valid: 0 };
}

function urlOf(visit: Visit, { file, server }: Handoff): string {
  if (/^\w+:\/\//.test(file)) return file;
  if (server) throw new Error(`its server ${server} is an IPv4 address; give the profile's name as a URL`);
  const origin = visit.origin("tftp");
  if (visit.client.kind === "uefi" && visit.parts.site.ports.tftp !== DEFAULT_PORTS.tftp) {
    throw new Error(`UEFI uses TFTP only on port ${DEFAULT_PORTS.tftp}`);
  }
  return `${origin}/${file.split("/").filter(Boolean).map(encodeURIComponent).join("/")}`;
}
