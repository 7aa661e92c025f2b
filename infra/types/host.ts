import type { Arch, DhcpOptions, Duration, OneOrMore, Vars } from "./values.ts";

export type Loader = "ipxe" | "grub" | "pxelinux" | "uki";

/** The program that is asking. `dhcp` is any DHCP client that is not trying to boot. */
export type ClientKind =
  | "bios"
  | "uefi"
  | "uefi-http"
  | "ipxe"
  | "uboot"
  | "raspberry-pi"
  | "netboot"
  | "bootp"
  | "dhcp";

/** Departures from the standards that some clients need. */
export type Quirk =
  | "broadcast"
  | "no-client-id"
  | "all-options"
  | "skip-discovery"
  | "raspberry-pi"
  | "tftp-lock-step"
  | "tftp-no-empty-block"
  | "www-server";

/** A menu that the PXE ROM itself shows, before any loader runs. */
export interface PxeMenu<P extends string = string> {
  readonly prompt?: string;
  /** Seconds until the first item boots. Without it the menu waits. */
  readonly timeout?: number;
  readonly items: readonly P[];
}

/** What a host, a template or a rule can set. `null` drops an inherited value. */
export interface Settings<P extends string = string, T extends string = string> {
  /** Templates to inherit from. Later ones override earlier ones. */
  readonly extends?: OneOrMore<T>;
  /** What to boot. */
  readonly profile?: P | null;
  /** Profiles to run once each, in order, before `profile` applies. Only declared hosts run them. */
  readonly install?: OneOrMore<P> | null;
  /** How many times one install step may start without finishing. 3 unless set. */
  readonly installAttempts?: number | null;
  /** The boot loader: `"ipxe"` unless set. */
  readonly loader?: Loader | null;
  /** With `"https"` the machine boots over HTTPS or not at all. */
  readonly httpBoot?: "http" | "https" | null;
  /** The scheme of the URLs that the booted system is given. The same as `httpBoot` unless set. */
  readonly installerUrls?: "http" | "https" | null;
  /** With `loader: "uki"`: start shim first, for machines that trust the signing key as a MOK. */
  readonly shim?: boolean | null;
  /** With iPXE: check each file's signature before running it. Needs a build that has `imgverify`. */
  readonly imgverify?: boolean | null;
  /** With iPXE: record the machine's UUID, serial number, maker and memory. */
  readonly facts?: boolean | null;
  /** Kernel arguments that follow the profile's own. */
  readonly args?: OneOrMore<string> | null;
  /** DHCP option 17 (root path), as a template. */
  readonly rootPath?: string | null;
  /** DHCP option 16 (swap server). */
  readonly swapServer?: string | null;
  readonly leaseTime?: Duration | null;
  readonly pxeMenu?: PxeMenu<P> | null;
  readonly quirks?: OneOrMore<Quirk> | null;
  readonly options?: DhcpOptions;
  readonly vars?: Vars;
}

export interface Host<P extends string = string, T extends string = string> extends Settings<P, T> {
  /** One MAC address or several, in any common notation. A host needs this, `uuid`, or both. */
  readonly mac?: OneOrMore<string>;
  /** The SMBIOS UUID, as `dmidecode` prints it. */
  readonly uuid?: string;
  /** A reserved address. */
  readonly ip?: string;
  readonly ip6?: string;
  /** A Raspberry Pi's serial number. Its last eight digits are the name of the Pi's TFTP folder. */
  readonly serial?: string;
  /** The host name that DHCP sends. Unless set, it is the host's name in the fleet; `null` sends none. */
  readonly hostname?: string | null;
}

/** Every key that is given must match. A list matches when any of its members does. */
export interface Match<N extends string = string> {
  /** MAC addresses or their first octets. */
  readonly mac?: OneOrMore<string>;
  readonly uuid?: OneOrMore<string>;
  readonly arch?: OneOrMore<Arch>;
  /** The number in DHCP option 93. */
  readonly archCode?: OneOrMore<number>;
  readonly firmware?: "bios" | "uefi";
  readonly client?: OneOrMore<ClientKind>;
  readonly network?: OneOrMore<N>;
  /** DHCP option 60. `*` stands for any text and `?` for one character. */
  readonly vendorClass?: OneOrMore<string>;
  /** DHCP option 77, with the same wildcards. */
  readonly userClass?: OneOrMore<string>;
  /** iPXE feature numbers (sub-options of 175), all of which the client must announce. */
  readonly ipxeFeatures?: readonly number[];
  /** The machine must not match any of these. */
  readonly not?: OneOrMore<Match<N>>;
}

/** Settings for every machine that matches. Where two rules set the same key, the earlier one wins. */
export interface Rule<P extends string = string, T extends string = string, N extends string = string>
  extends Settings<P, T> {
  /** What events and `explain` call the rule. */
  readonly name?: string;
  readonly match: Match<N>;
  /** Which machines the rule applies to: `"unknown"` unless set. A declared host's own settings win over a rule's. */
  readonly hosts?: "unknown" | "declared" | "all";
  /** Do not answer the machines that match, not even with an address. */
  readonly ignore?: boolean;
}

export interface UnknownHosts<P extends string = string, T extends string = string> extends Settings<P, T> {
  /** Boot nothing on a new machine until `bootloom approve` picks its profile. */
  readonly hold?: boolean;
  /** Do not answer at all, not even with an address, unless a rule matches. */
  readonly ignore?: boolean;
}
