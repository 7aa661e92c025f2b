// The answer-file settings of a `linux` profile. Every string except `template` is rendered as a Liquid template.
import type { SecretText } from "./values.ts";

/** Chooses among a machine's fixed disks. USB and removable disks never match; with no match the install stops. */
export interface DiskRule {
  /** The minimum size, in GB of 10^9 bytes, as disks are sold. */
  minGB?: number;
  /** The maximum size, in GB. */
  maxGB?: number;
  /** Which of the matching disks to take. `"only"` stops the install when several match. Default: `"first"`. */
  pick?: "first" | "smallest" | "largest" | "only";
}

export interface LinuxLogin {
  /** A crypt hash, such as `openssl passwd -6` prints. Without it the account has no password login. */
  passwordHash?: SecretText;
  /** Public keys, as lines of `authorized_keys`. */
  sshKeys?: string[];
}

export interface LinuxUser extends LinuxLogin {
  /** The login name. */
  name: string;
  fullName?: string;
  /** May use sudo: with the password, or freely when the account has none. */
  admin?: boolean;
}

export interface LinuxSystem {
  /** Your own answer file, in place of the settings: a Liquid template. It must call `urls.done` itself. */
  template?: string;
  /** Default: the host's name. */
  hostname?: string;
  /** Such as `"en_US.UTF-8"`, which is an installer's default. */
  locale?: string;
  /** A keyboard layout. Default: `"us"`. */
  keyboard?: string;
  /** Such as `"Europe/Oslo"`. Default: `"UTC"`. */
  timezone?: string;
  /** `"static"` writes the host's `ip` and its network's router and DNS into the system. Default: `"dhcp"`. */
  network?: "dhcp" | "static";
  /** Root's login. Without it the account is locked. */
  root?: LinuxLogin;
  users?: LinuxUser[];
  /** A shell script, run as root in the new system. */
  post?: string;
}

export interface LinuxInstall extends LinuxSystem {
  /** The disk to ERASE: a name (`"sda"`, `"/dev/disk/by-id/..."`) or a rule. Without it the installer asks. */
  disk?: string | DiskRule;
  /** Plain partitions or LVM, with the boot partitions that the firmware needs. Default: `"plain"`. */
  partitioning?: "plain" | "lvm";
  /** Packages to add to a minimal system with an SSH server. */
  packages?: string[];
  /** A shell script, run in the installer before any disk is touched. If it fails, the install stops. */
  pre?: string;
}

/** Fedora, RHEL and their relatives. */
export interface Kickstart extends LinuxInstall {
  /** The URL of the package tree, which holds `.treeinfo`. Default: the tree in the profile's `iso`. */
  repo?: string;
  /** Kickstart lines, added as they are. */
  extra?: string[];
}

/** Debian's installer. */
export interface Preseed extends LinuxInstall {
  /** The mirror's URL, which holds `dists/`. Default: the tree in the profile's `iso`, or else the installer's own. */
  mirror?: string;
  /** Preseed lines, added unchanged at the end, so that they override the generated ones. */
  extra?: string[];
}

/** Ubuntu Server's installer. */
export interface Autoinstall extends LinuxInstall {
  /** The URL of the live server ISO, which the initrd downloads, for a profile that has no `iso`. */
  isoUrl?: string;
  /** The URL of the package archive. Default: Ubuntu's. */
  mirror?: string;
  /** Merged into the `autoinstall` section: maps are merged, lists are appended to, other values are replaced. */
  extra?: Record<string, unknown>;
}

/** Any image that runs cloud-init, configured through the NoCloud data source. */
export interface CloudInit extends LinuxSystem {
  /** Packages to install at first boot. */
  packages?: string[];
  /** A shell script, run early in the first boot. If it fails, the install does not count as done. */
  pre?: string;
  /** Merged into the user data: maps are merged, lists are appended to, other values are replaced. */
  extra?: Record<string, unknown>;
}

/** Fedora CoreOS. */
export interface Ignition extends LinuxSystem {
  /** The disk to ERASE and install to: a name or a rule. Without it the system runs from memory. */
  disk?: string | DiskRule;
  /** The URL of the live root image. Leave it out when that image is the profile's second initrd. */
  rootfsUrl?: string;
  /** Merged into the config: maps are merged, lists are appended to, other values are replaced. */
  extra?: Record<string, unknown>;
}
