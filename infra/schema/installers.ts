// The answer files of a `linux` profile. Strings are Liquid, so the generators check their final values.
import { z } from "zod";
import { secretText } from "./values.ts";

/** Chooses among a machine's fixed disks. USB and removable disks never match; with no match the install stops. */
export const diskRule = z.strictObject({
  /** The least size, in GB of 10^9 bytes, as disks are sold. */
  minGB: z.number().positive().optional(),
  /** The greatest size, in GB. */
  maxGB: z.number().positive().optional(),
  /** Which of the matching disks to take. `"only"` stops the install when several match. Default: `"first"`. */
  pick: z.enum(["first", "smallest", "largest", "only"]).optional(),
}).refine((rule) => Object.values(rule).some((value) => value !== undefined), "give minGB, maxGB or pick")
  .refine((rule) => (rule.minGB ?? 0) <= (rule.maxGB ?? Infinity), "minGB is greater than maxGB");

/** Refuses settings beside `template` that the template would silently override. `shared` keys go with both forms. */
export function templateStandsAlone(...shared: string[]): (value: object, context: z.RefinementCtx) => void {
  return (value, context) => {
    if (!("template" in value) || value.template === undefined) return;
    for (const [key, setting] of Object.entries(value)) {
      if (key === "template" || setting === undefined || shared.includes(key)) continue;
      context.addIssue({
        code: "custom",
        path: [key],
        message: "has no effect beside template; set it in the template",
      });
    }
  };
}

const text = z.string().min(1);

const user = z.strictObject({
  /** The login name. */
  name: text,
  fullName: z.string().optional(),
  /** A crypt hash, such as `openssl passwd -6` prints. Without it the account has no password login. */
  passwordHash: secretText.optional(),
  /** Public keys, each a line of `authorized_keys`. */
  sshKeys: z.array(text).optional(),
  /** May use sudo: with the password, or freely when the account has none. */
  admin: z.boolean().optional(),
});

const system = {
  /** Your own answer file, in place of the settings: a Liquid template. It must call `urls.done` itself. */
  template: text.optional(),
  /** Default: the host's name. */
  hostname: text.optional(),
  /** Default: `"en_US.UTF-8"`. */
  locale: text.optional(),
  /** A keyboard layout. Default: `"us"`. */
  keyboard: text.optional(),
  /** Such as `"Europe/Oslo"`. Default: `"UTC"`. */
  timezone: text.optional(),
  /** `"static"` writes the host's `ip` and its network's router and DNS into the system. Default: `"dhcp"`. */
  network: z.enum(["dhcp", "static"]).optional(),
  /** Root's login. Without it the account is locked. */
  root: user.pick({ passwordHash: true, sshKeys: true }).optional(),
  users: z.array(user).optional(),
  /** A shell script, run as root in the new system. If it fails, the install does not count as done. */
  post: text.optional(),
};

const install = {
  /** The disk to ERASE: a name (`"sda"`, `"/dev/disk/by-id/..."`) or a rule. Without it the installer asks. */
  disk: z.union([text, diskRule]).optional(),
  /** Plain partitions or LVM, with the boot partitions that the firmware needs. Default: `"plain"`. */
  partitioning: z.enum(["plain", "lvm"]).optional(),
  /** Packages to add to a minimal system with an SSH server. */
  packages: z.array(text).optional(),
  /** A shell script, run in the installer before any disk is touched. If it fails, the install stops. */
  pre: text.optional(),
};

const document = z.record(z.string(), z.unknown());

/** Fedora, RHEL and their relatives. */
export const kickstart = z.strictObject({
  ...system,
  ...install,
  /** The URL of the package tree, which holds `.treeinfo`. Default: the tree in the profile's `iso`. */
  repo: text.optional(),
  /** Kickstart lines, added as they are. */
  extra: z.array(z.string()).optional(),
}).superRefine(templateStandsAlone("repo"));

/** Debian's installer. */
export const preseed = z.strictObject({
  ...system,
  ...install,
  /** The mirror's URL, which holds `dists/`. Default: the tree in the profile's `iso`, or else deb.debian.org. */
  mirror: text.optional(),
  /** Preseed lines, added last as they are, so that they win. */
  extra: z.array(z.string()).optional(),
}).superRefine(templateStandsAlone());

/** Ubuntu Server's installer. */
export const autoinstall = z.strictObject({
  ...system,
  ...install,
  /** The URL of the live server ISO, which the initrd downloads. Default: the profile's `iso`. */
  isoUrl: text.optional(),
  /** The URL of the package archive. Default: Ubuntu's. */
  mirror: text.optional(),
  /** Merged into the `autoinstall` section: maps are merged, lists are appended to, other values are replaced. */
  extra: document.optional(),
}).superRefine(templateStandsAlone("isoUrl"));

/** Any image that runs cloud-init, by its NoCloud source. No disk is touched. */
export const cloudInit = z.strictObject({
  ...system,
  /** Packages to install at first boot. */
  packages: z.array(text).optional(),
  /** A shell script, run early in the first boot. If it fails, the install does not count as done. */
  pre: text.optional(),
  /** Merged into the user data: maps are merged, lists are appended to, other values are replaced. */
  extra: document.optional(),
}).superRefine(templateStandsAlone());

/** Fedora CoreOS. */
export const ignition = z.strictObject({
  ...system,
  /** The disk to ERASE and install to: a name or a rule. Without it the system runs from memory. */
  disk: install.disk,
  /** The URL of the live root image. Leave it out when that image is the profile's second initrd. */
  rootfsUrl: text.optional(),
  /** Merged into the config: maps are merged, lists are appended to, other values are replaced. */
  extra: document.optional(),
}).superRefine(templateStandsAlone("disk", "rootfsUrl"));

export type DiskRule = z.infer<typeof diskRule>;
export type Kickstart = z.infer<typeof kickstart>;
export type Preseed = z.infer<typeof preseed>;
export type Autoinstall = z.infer<typeof autoinstall>;
export type CloudInit = z.infer<typeof cloudInit>;
export type Ignition = z.infer<typeof ignition>;
