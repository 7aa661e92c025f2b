import { Buffer } from "node:buffer";
import type { Quirk } from "../../../infra/types/mod.ts";
import {
  decodeSubOptions,
  type DhcpPacket,
  encodeSubOptions,
  MAX_FILE_NAME,
  Option,
  PxeOption,
} from "../../../mod/dhcp/mod.ts";
import { formatIpv4, ipv4, ipv4Bytes } from "../../../mod/net/ipv4.ts";
import type { Subject } from "../../decide/subject.ts";
import type { Handoff } from "../../render/handoff.ts";
import type { Visit } from "../../render/visit.ts";

/** The part of a reply that says what to boot. */
export interface BootFields {
  readonly siaddr: number;
  readonly file: string;
  readonly options: Map<number, Uint8Array>;
}

/** `lease` gives the address too, `proxy` answers beside another DHCP server, and `boot-server` is port 4011. */
export type Role = "lease" | "proxy" | "boot-server";

const PXE_CLIENT = Buffer.from("PXEClient");
const HTTP_CLIENT = Buffer.from("HTTPClient");
const SKIP_DISCOVERY = encodeSubOptions([[PxeOption.DiscoveryControl, Uint8Array.of(8)]]);
/** Tells iPXE not to wait two seconds for a proxy. */
const IPXE_NO_PROXY = Uint8Array.of(176, 1, 1);
/** PXE gives boot server type 0 to the local disk, and leaves the types from this one up to vendors. */
const FIRST_MENU_TYPE = 0x8000;
const NO_BROADCAST_OR_MULTICAST = Uint8Array.of(3);

export function bootFields(
  visit: Visit,
  request: DhcpPacket,
  handoff: Handoff,
  role: Role,
  quirks: readonly Quirk[],
): BootFields {
  const { kind } = visit.client;
  const own = ipv4(visit.parts.site.address);
  const siaddr = handoff.server ? ipv4(handoff.server) : own;
  // A BOOTP station may name its own file.
  const name = handoff.file || (kind === "bootp" || kind === "dhcp" ? request.file : "");
  const fitsHeader = Buffer.byteLength(name) <= MAX_FILE_NAME;
  const options = new Map<number, Uint8Array>();
  const asked = request.options.get(Option.ParameterList);
  const isPi = quirks.includes("raspberry-pi");

  if (kind === "uefi-http") options.set(Option.VendorClass, HTTP_CLIENT);
  // The server that gives the address must leave PXEClient out, or UEFI would ask again on port 4011.
  else if (role !== "lease" || isPi) options.set(Option.VendorClass, PXE_CLIENT);

  const item = pxeSubOption(request, PxeOption.BootItem);
  if (isPi) options.set(Option.VendorSpecific, menuOption([[0, "Raspberry Pi Boot   "]], "PXE", 0));
  else if (item) options.set(Option.VendorSpecific, encodeSubOptions([[PxeOption.BootItem, item]]));
  else if (role === "proxy" && (kind === "bios" || quirks.includes("skip-discovery"))) {
    options.set(Option.VendorSpecific, SKIP_DISCOVERY);
  }

  // Some ROMs read the name as a C string, and UEFI overwrites the byte after one that has no NUL.
  if (name && (!fitsHeader || asked?.includes(Option.BootFileName))) {
    options.set(Option.BootFileName, Buffer.from(`${name}\0`));
  }
  if (isPi || kind === "dhcp" && asked?.includes(Option.TftpServerName)) {
    options.set(Option.TftpServerName, Buffer.from(formatIpv4(siaddr)));
  }
  if (asked?.includes(Option.TftpServerAddress)) options.set(Option.TftpServerAddress, ipv4Bytes(siaddr));
  if (quirks.includes("www-server")) options.set(Option.WwwServer, ipv4Bytes(own));
  if (kind === "ipxe" && role === "lease") options.set(Option.Ipxe, IPXE_NO_PROXY);
  return { siaddr, file: fitsHeader ? name : "", options };
}

/** Makes the ROM show the host's `pxeMenu`. The ROM then asks port 4011 for the item that was picked. */
export function menuFields(visit: Visit): BootFields {
  const { items, prompt = "Press F8 for the boot menu", timeout = 255 } = visit.subject.settings.pxeMenu!;
  const own = ipv4(visit.parts.site.address);
  const entries = items.map((name, place): [number, string] => {
    const profile = visit.index.profile(name)!;
    return [profile.type === "local" ? 0 : FIRST_MENU_TYPE + place, profile.title ?? name];
  });
  const servers = Buffer.concat(
    entries.filter(([type]) => type).map(([type]) => Uint8Array.of(type >> 8, type, 1, ...ipv4Bytes(own))),
  );
  const menu = menuOption(entries, prompt, timeout, servers);
  if (menu.length > 255) {
    throw new Error(
      `the PXE menu takes ${menu.length} bytes and ROMs read 255; shorten its titles, or use a menu profile`,
    );
  }
  return { siaddr: own, file: "", options: new Map([[Option.VendorClass, PXE_CLIENT], [Option.VendorSpecific, menu]]) };
}

/** The profile that a request to the boot server picked from the PXE menu. */
export function menuChoice(request: DhcpPacket, { settings }: Subject): string | undefined {
  const item = settings.pxeMenu && pxeSubOption(request, PxeOption.BootItem);
  return item ? settings.pxeMenu!.items[(item[0] << 8 | item[1]) - FIRST_MENU_TYPE] : undefined;
}

function menuOption(
  entries: readonly [number, string][],
  prompt: string,
  timeout: number,
  servers?: Uint8Array,
): Uint8Array {
  // ROMs show ASCII, and a length here is one byte.
  const text = (value: string): Uint8Array => Buffer.from(value.replace(/[^ -~]/gu, "?").slice(0, 200));
  return encodeSubOptions([
    [PxeOption.DiscoveryControl, NO_BROADCAST_OR_MULTICAST],
    ...(servers?.length ? [[PxeOption.BootServers, servers] as const] : []),
    [PxeOption.Prompt, Uint8Array.of(timeout, ...text(prompt))],
    [
      PxeOption.Menu,
      Buffer.concat(entries.map(([type, title]) => Uint8Array.of(type >> 8, type, text(title).length, ...text(title)))),
    ],
  ]);
}

function pxeSubOption({ options }: DhcpPacket, code: number): Uint8Array | undefined {
  const bytes = options.get(Option.VendorSpecific);
  try {
    const value = bytes && decodeSubOptions(bytes).get(code);
    return value?.length === 4 ? value : undefined;
  } catch {
    // Other vendors give option 43 other shapes.
    return undefined;
  }
}
