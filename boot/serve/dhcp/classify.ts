import { hash } from "node:crypto";
import type { ClientKind } from "../../../infra/types/mod.ts";
import { decodeSubOptions, DhcpFormatError, type DhcpPacket, Option } from "../../../mod/dhcp/mod.ts";
import { formatMac } from "../../../mod/net/mac.ts";
import { formatUuid, isPlaceholderUuid, swapUuid } from "../../../mod/net/uuid.ts";
import { type Client, kindOfArchCode } from "../../decide/client.ts";

const RASPBERRY_PI = new Set(["b8:27:eb", "dc:a6:32", "e4:5f:01", "28:cd:c1", "d8:3a:dd", "2c:cf:67", "88:a2:9e"]);
const U_BOOT_CODES: Readonly<Record<string, number | undefined>> = { "U-Boot.armv7": 21, "U-Boot.armv8": 22 };
const MAX_ID_BYTES = 20;
const decoder = new TextDecoder();

export function optionText(packet: DhcpPacket, code: number): string | undefined {
  const bytes = packet.options.get(code);
  return bytes && decoder.decode(bytes.subarray(0, 255)).replace(/\0+$/, "");
}

/** What a packet says of its sender. */
export function readClient(packet: DhcpPacket): Client {
  const mac = identityOf(packet);
  const vendorClass = optionText(packet, Option.VendorClass);
  const userClasses = readUserClasses(packet.options.get(Option.UserClass));
  const ipxe = packet.options.get(Option.Ipxe);
  const isIpxe = ipxe !== undefined || (userClasses?.some((name) => name === "iPXE" || name === "gPXE") ?? false);
  const archCode = readArchCode(packet, vendorClass, isIpxe);
  const kind = isIpxe ? "ipxe" : kindOf(packet, mac, vendorClass, archCode);
  // Every Raspberry Pi 3 sends the same UUID.
  const uuid = kind === "raspberry-pi" ? undefined : readUuid(packet.options.get(Option.Uuid));
  return { mac, uuid, kind, archCode, vendorClass, userClasses, features: ipxe && readFeatures(ipxe) };
}

/**
 * Machines are known by their hardware address, not by option 61, because firmware, installer and system each send a
 * different one and must get the same lease. Only where there is no such address, as on InfiniBand, is 61 used.
 */
function identityOf({ chaddr, options }: DhcpPacket): string {
  const bytes = chaddr.some(Boolean) ? chaddr : options.get(Option.ClientId);
  if (!bytes || bytes.length < 2) {
    throw new DhcpFormatError("it has neither a hardware address nor a client identifier");
  }
  return formatMac(bytes.length > MAX_ID_BYTES ? hash("sha1", bytes, "buffer") : bytes);
}

function kindOf(packet: DhcpPacket, mac: string, vendorClass = "", archCode: number | undefined): ClientKind {
  if (vendorClass.startsWith("U-Boot")) return "uboot";
  if (vendorClass.startsWith("FORTH/CARV-BROM")) return "netboot";
  if (vendorClass.startsWith("HTTPClient")) return "uefi-http";
  if (!vendorClass.startsWith("PXEClient")) return packet.options.has(Option.MessageType) ? "dhcp" : "bootp";
  const isPi = RASPBERRY_PI.has(mac.slice(0, 8)) || /^\0(RPi\d|\diPR)/.test(optionText(packet, Option.Uuid) ?? "");
  if (archCode === 0 && isPi) return "raspberry-pi";
  const kind = kindOfArchCode(archCode!) ?? "uefi";
  return kind === "uefi-http" ? "uefi" : kind;
}

/** Option 93 comes first, since one U-Boot writes the number in option 60 in hex. */
function readArchCode(packet: DhcpPacket, vendorClass = "", isIpxe: boolean): number | undefined {
  if (vendorClass.startsWith("U-Boot.") && U_BOOT_CODES[vendorClass]) return U_BOOT_CODES[vendorClass];
  const bytes = packet.options.get(Option.Architecture);
  if (bytes && bytes.length >= 2) return bytes[0] << 8 | bytes[1];
  // Of U-Boot's builds only RISC-V's names no architecture.
  if (vendorClass === "U-Boot") return 27;
  const written = /^(?:PXE|HTTP)Client:Arch:(\d{5})/.exec(vendorClass);
  if (written) return Number(written[1]) & 0xffff;
  return isIpxe || vendorClass.startsWith("PXEClient") ? 0 : undefined;
}

/** RFC 3004 puts a length before each class. iPXE and others send one class bare. */
function readUserClasses(bytes: Uint8Array | undefined): string[] | undefined {
  if (!bytes) return undefined;
  const classes: string[] = [];
  let at = 0;
  while (at < bytes.length && bytes[at] > 0 && classes.length < 16) {
    classes.push(decoder.decode(bytes.subarray(at + 1, at += 1 + bytes[at])));
  }
  return at === bytes.length ? classes : [decoder.decode(bytes.subarray(0, 255))];
}

function readUuid(bytes: Uint8Array | undefined): string | undefined {
  if (bytes?.length !== 17 || bytes[0] !== 0) return undefined;
  const uuid = swapUuid(formatUuid(bytes.subarray(1)));
  return isPlaceholderUuid(uuid) ? undefined : uuid;
}

function readFeatures(bytes: Uint8Array): number[] {
  try {
    return [...decodeSubOptions(bytes).keys()];
  } catch {
    // A malformed list counts as no features, so the client is sent a full iPXE.
    return [];
  }
}
