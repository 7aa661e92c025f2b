import type { ClientKind, Quirk } from "./types/host.ts";

/** Issued URLs store a kind as its index in this list, so add new kinds at the end. */
export const CLIENT_KINDS = [
  "bios",
  "uefi",
  "uefi-http",
  "ipxe",
  "uboot",
  "raspberry-pi",
  "netboot",
  "bootp",
  "dhcp",
] as const satisfies readonly ClientKind[];

/** Every departure from the standards that Bootloom makes for a client, and why. */
export const QUIRKS: Readonly<Record<Quirk, string>> = {
  "broadcast": "Some ROMs hear only replies sent to 255.255.255.255, though they do not set the broadcast flag",
  "no-client-id": "NetBoot drops a reply that echoes option 61 as RFC 6842 asks",
  "all-options": "Some clients use options that they do not ask for",
  "skip-discovery": "Some UEFI firmware takes a proxy's offer only when option 43 tells it to skip port 4011",
  "raspberry-pi": 'The Pi ROM wants "Raspberry Pi Boot" in option 43, and its TFTP server in option 66',
  "tftp-lock-step": "NetBoot aborts a transfer when a block of a window is lost",
  "tftp-no-empty-block": "NetBoot takes an empty last block for an error",
  "www-server": "FreeBSD's HTTP pxeboot finds its web server in option 72",
};

/** Quirks that a kind of client always gets, whatever the fleet says. */
export const KIND_QUIRKS: Readonly<Partial<Record<ClientKind, readonly Quirk[]>>> = {
  "raspberry-pi": ["raspberry-pi"],
  "netboot": ["no-client-id", "tftp-lock-step", "tftp-no-empty-block"],
  "bootp": ["all-options"],
};
