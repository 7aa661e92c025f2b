import type { Arch, ClientKind } from "../../infra/types/mod.ts";
import type { Platform } from "../../infra/values.ts";

/** What a machine's request says about it. None of it is authenticated. */
export interface Client {
  /** A MAC; a longer identifier on links that have none; or empty when only the UUID is known. */
  readonly mac: string;
  readonly uuid?: string;
  readonly kind: ClientKind;
  /** DHCP option 93. */
  readonly archCode?: number;
  readonly vendorClass?: string;
  readonly userClasses?: readonly string[];
  /** The features that an iPXE announced. Without a list it is assumed to have them all. */
  readonly features?: readonly number[];
}

/** Sub-options of option 175. */
export const IpxeFeature = { Http: 19, Https: 20, BzImage: 24, Efi: 36, Menu: 39 } as const;

interface ArchCode extends Platform {
  readonly code: number;
  readonly kind: ClientKind;
}

// IANA's processor architecture types. RFC 4578 printed 7 and 9 swapped, so both mean x86-64.
const ARCH_CODES: readonly ArchCode[] = ([
  [0, "x86_64", "bios"],
  [6, "i386", "uefi"],
  [7, "x86_64", "uefi"],
  [9, "x86_64", "uefi"],
  [10, "arm", "uefi"],
  [11, "arm64", "uefi"],
  [15, "i386", "uefi-http"],
  [16, "x86_64", "uefi-http"],
  [18, "arm", "uefi-http"],
  [19, "arm64", "uefi-http"],
  [21, "arm", "uboot"],
  [22, "arm64", "uboot"],
  [23, "arm", "uboot"],
  [24, "arm64", "uboot"],
  [27, "riscv64", "uefi"],
  [28, "riscv64", "uefi-http"],
  [39, "loong64", "uefi"],
  [40, "loong64", "uefi-http"],
] as const).map(([code, arch, kind]) => ({ code, arch, kind, firmware: kind === "bios" ? "bios" : "uefi" }));

const BY_CODE = new Map(ARCH_CODES.map((entry) => [entry.code, entry]));

/** A Raspberry Pi sends a PC's architecture code, and NetBoot sends none. */
const BY_KIND: Readonly<Partial<Record<ClientKind, Platform>>> = {
  "raspberry-pi": { arch: "arm64", firmware: "bios" },
  "netboot": { arch: "riscv64", firmware: "bios" },
};

export const DEFAULT_PLATFORM: Platform = { arch: "x86_64", firmware: "uefi" };

/** Undefined for an architecture that Bootloom does not know. A client that names none counts as a UEFI PC. */
export function platformOf({ kind, archCode }: Client): Platform | undefined {
  return BY_KIND[kind] ?? (archCode === undefined ? DEFAULT_PLATFORM : BY_CODE.get(archCode));
}

export function kindOfArchCode(code: number): ClientKind | undefined {
  return BY_CODE.get(code)?.kind;
}

/** The code that a client of this kind and architecture would send. */
export function archCodeOf(arch: Arch, kind: ClientKind): number | undefined {
  const find = (wanted: ClientKind): ArchCode | undefined =>
    ARCH_CODES.find((entry) => entry.arch === arch && entry.kind === wanted);
  return (find(kind) ?? find("uefi"))?.code;
}

export function hasFeature({ features }: Client, feature: number): boolean {
  return features?.includes(feature) ?? true;
}

/** The key of a machine in leases, approvals and events. */
export function machineId(client: Pick<Client, "mac" | "uuid">): string {
  return client.mac || client.uuid || "";
}

/** A MAC and the prefixes by which a rule or an access list can name it, longest first. */
export function prefixesOf(mac: string): string[] {
  return [17, 14, 11, 8, 5, 2].map((length) => mac.slice(0, length));
}

export function describeClient(client: Client): string {
  if (client.kind === "dhcp" || client.kind === "bootp") return `${client.kind.toUpperCase()} client`;
  const platform = platformOf(client);
  return `${client.kind} ${platform?.arch ?? `architecture ${client.archCode}`}`;
}
