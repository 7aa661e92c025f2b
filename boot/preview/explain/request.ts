import { Buffer } from "node:buffer";
import type { Arch, ClientKind } from "../../../infra/types/mod.ts";
import { BOOT_REQUEST, type DhcpPacket, MessageType, Option } from "../../../mod/dhcp/mod.ts";
import { macBytes } from "../../../mod/net/mac.ts";
import { swapUuid, uuidBytes } from "../../../mod/net/uuid.ts";
import { archCodeOf, type Client, IpxeFeature } from "../../decide/client.ts";

/** What PXE firmware asks for, less the options that nobody sets. */
const ASKED = Uint8Array.of(1, 2, 3, 4, 5, 6, 12, 13, 15, 17, 18, 22, 23, 28, 40, 41, 42, 43, 58, 59, 60, 66, 67, 97);
const ASKED_BY_SYSTEMS = Uint8Array.of(1, 2, 3, 6, 12, 15, 17, 26, 28, 42, 119, 121);

/** A typical client of a kind. */
export function typicalClient(kind: ClientKind, arch: Arch | undefined, id: Pick<Client, "mac" | "uuid">): Client {
  const number = (code: number): string => String(code).padStart(5, "0");
  if (kind === "dhcp" || kind === "bootp") return { ...id, kind };
  if (kind === "netboot") return { ...id, kind, vendorClass: "FORTH/CARV-BROM" };
  if (kind === "uboot") {
    const isOld = arch === "arm";
    const archCode = archCodeOf(arch ?? "arm64", kind);
    return {
      ...id,
      kind,
      archCode,
      vendorClass: arch && !arch.startsWith("arm") ? "U-Boot" : `U-Boot.armv${isOld ? 7 : 8}`,
    };
  }
  const archCode = kind === "bios" || kind === "raspberry-pi" ? 0 : archCodeOf(arch ?? "x86_64", kind)!;
  const version = archCode === 0 ? "002001" : "003001";
  const vendorClass = `${kind === "uefi-http" ? "HTTP" : "PXE"}Client:Arch:${number(archCode)}:UNDI:${version}`;
  const client = { ...id, kind, archCode, vendorClass };
  return kind === "ipxe" ? asIpxe(client) : client;
}

/** The same machine, once it runs a full iPXE. */
export function asIpxe({ mac, uuid, archCode = 0 }: Client, arch?: Arch): Client {
  const code = arch && archCode !== 0 ? archCodeOf(arch, "uefi")! : archCode;
  return {
    mac,
    uuid,
    kind: "ipxe",
    archCode: code,
    vendorClass: `PXEClient:Arch:${String(code).padStart(5, "0")}:UNDI:${code === 0 ? "002001" : "003010"}`,
    userClasses: ["iPXE"],
    features: Object.values(IpxeFeature),
  };
}

/** The parts of a client's packet that shape the reply. The client itself is passed separately. */
export function requestOf({ mac, uuid, kind }: Client): DhcpPacket {
  const options = new Map<number, Uint8Array>();
  if (kind !== "bootp") {
    options.set(Option.MessageType, Uint8Array.of(MessageType.Discover));
    options.set(Option.ParameterList, kind === "dhcp" ? ASKED_BY_SYSTEMS : ASKED);
    if (uuid) options.set(Option.Uuid, Buffer.concat([Uint8Array.of(0), uuidBytes(swapUuid(uuid))]));
  }
  return {
    ...{ op: BOOT_REQUEST, htype: 1, hops: 0, xid: 0, secs: 0, flags: 0 },
    ...{ ciaddr: 0, yiaddr: 0, siaddr: 0, giaddr: 0, sname: "", file: "" },
    chaddr: macBytes(mac || "00:00:00:00:00:00"),
    options,
  };
}
