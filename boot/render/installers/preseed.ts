import type { Resolved } from "../../../infra/schema/values.ts";
import type { Preseed } from "../../../infra/types/installers.ts";
import { checkedUrl, matching, templateValue } from "./checks.ts";
import type { Answers, InstallContext } from "./context.ts";
import { debianTreeArgs, mirrorAnswers } from "./media.ts";
import { callDone, chooseDisk, printLines, runProgram, shellScript, shellWord } from "./shell.ts";
import { type Account, bootInterfaceArgs, sudoRule, type System, systemOf } from "./system.ts";

export async function preseedAnswers(settings: Resolved<Preseed>, context: InstallContext): Promise<Answers> {
  const system = systemOf(settings, context);
  const tree = settings.mirror || context.media?.hasPackages === false ? undefined : context.media?.treeUrl;
  const args = [
    "auto=true",
    "priority=critical",
    `preseed/url=${context.fileUrl("preseed.cfg")}`,
    ...networkArgs(system, context),
    ...(tree ? debianTreeArgs(tree) : []),
  ];
  if (settings.template) {
    return { args, files: { "preseed.cfg": await context.renderTemplate(settings.template, preseedValue) } };
  }
  const mirror = settings.mirror ? checkedUrl("mirror", settings.mirror, ["http", "https", "ftp"]) : tree;
  return {
    args,
    files: {
      "preseed.cfg": generate(settings, system, mirror, context),
      "preseed-disk.sh": shellScript(runProgram("pre", settings.pre), diskCommands(settings)),
      "preseed-late.sh": lateScript(settings, system, context),
    },
  };
}

function preseedValue(value: string): string {
  if (value.endsWith("\\")) throw new Error("a value in a preseed cannot end in a backslash, which joins two lines");
  return templateValue(value);
}

/** The installer sets up the network before it fetches the preseed, so these answers are kernel arguments. */
function networkArgs({ hostname, address }: System, context: InstallContext): string[] {
  const [name, ...rest] = hostname.split(".");
  const domain = rest.join(".") || context.network?.domain;
  return [
    "interface=auto",
    ...bootInterfaceArgs(context),
    `netcfg/hostname=${name}`,
    ...(domain ? [`netcfg/get_domain=${domain}`] : []),
    ...(address
      ? [
        "netcfg/disable_autoconfig=true",
        `netcfg/get_ipaddress=${address.ip}`,
        `netcfg/get_netmask=${address.netmask}`,
        `netcfg/get_gateway=${address.router ?? "none"}`,
        `netcfg/get_nameservers=${address.dns[0] ?? ""}`,
        "netcfg/confirm_static=true",
      ]
      : []),
  ];
}

function generate(
  settings: Resolved<Preseed>,
  system: System,
  mirror: string | undefined,
  context: InstallContext,
): string {
  const run = (name: string): string =>
    `preseed_fetch ${shellWord(context.fileUrl(name))} /tmp/${name} && sh /tmp/${name}`;
  const packages = [
    "openssh-server",
    ...(system.users.some((user) => user.admin) ? ["sudo"] : []),
    ...system.packages.map((name) => matching("packages", name, /^\w[^\s*]*$/, "a Debian package name")),
  ];
  const answers = [
    // The installer's own language. If it came from the locale, the installer would stop and ask on a console that
    // cannot display that language.
    "debian-installer/language string en",
    `debian-installer/country string ${/_([A-Z]{2})\b/.exec(system.locale)?.[1] ?? "US"}`,
    `debian-installer/locale string ${system.locale}`,
    `keyboard-configuration/xkb-keymap select ${system.keyboard}`,
    `time/zone string ${system.timezone}`,
    "clock-setup/utc boolean true",
    // With no mirror these stay unanswered, and the installer uses its default.
    ...(mirror ? mirrorAnswers(mirror) : []).map(([question, value]) => `${question} string ${value}`),
    "mirror/http/proxy string",
    // Machines with their own mirror often cannot reach Debian's security archive, and the installer would stop with an
    // error.
    ...(mirror ? ["apt-setup/services-select multiselect"] : []),
    // The installer requires a first user unless root has a password. The hash "*" matches no password.
    "passwd/root-login boolean true",
    `passwd/root-password-crypted password ${system.root.passwordHash ?? "*"}`,
    "passwd/make-user boolean false",
    `partman/early_command string ${run("preseed-disk.sh")}`,
    ...(settings.disk === undefined ? [] : partitionAnswers(context)),
    "pkgsel/run_tasksel boolean false",
    `pkgsel/include string ${[...new Set(packages)].join(" ")}`,
    "grub-installer/only_debian boolean true",
    "grub-installer/with_other_os boolean true",
    // A network loader that hands over to the disk looks for the removable-media path.
    "grub-installer/force-efi-extra-removable boolean true",
    `preseed/late_command string ${run("preseed-late.sh")}`,
    "finish-install/reboot_in_progress note",
  ];
  return [
    ...answers.map((answer) => `d-i ${answer}`),
    "popularity-contest popularity-contest/participate boolean false",
    ...settings.extra ?? [],
    "",
  ].join("\n");
}

/** The `atomic` recipe adds the EFI or BIOS boot partition that the firmware needs. */
function partitionAnswers({ firmware }: InstallContext): string[] {
  return [
    "partman-auto/choose_recipe select atomic",
    "partman-auto-lvm/guided_size string max",
    ...(firmware === "uefi" ? ["partman-partitioning/default_label string gpt"] : []),
    "partman/choose_partition select finish",
    ...[
      "partman-efi/non_efi_system",
      "partman-lvm/device_remove_lvm",
      "partman-lvm/confirm",
      "partman-lvm/confirm_nooverwrite",
      "partman-md/device_remove_md",
      "partman-md/confirm",
      "partman-partitioning/confirm_write_new_label",
      "partman/confirm",
      "partman/confirm_nooverwrite",
    ].map((question) => `${question} boolean true`),
  ];
}

/**
 * The partitioning method is set only here, once the disk is chosen. If the preseed set it, the installer would erase a
 * machine's only disk even after this script had rejected that disk.
 */
function diskCommands({ disk, partitioning }: Resolved<Preseed>): string | undefined {
  if (disk === undefined) return undefined;
  return `${chooseDisk(disk)}
cat >/tmp/bootloom-disk.cfg <<END
d-i partman-auto/disk string $disk
d-i grub-installer/bootdev string $disk
d-i partman-auto/method string ${partitioning === "lvm" ? "lvm" : "regular"}
END
debconf-set-selections /tmp/bootloom-disk.cfg`;
}

function lateScript(settings: Resolved<Preseed>, system: System, context: InstallContext): string {
  return shellScript(
    ...system.users.flatMap(addUser),
    ...[system.root, ...system.users].flatMap(addKeys),
    // The kernel argument holds only the first name server, so add the others here.
    ...(system.address?.dns.slice(1) ?? []).map((server) => `echo 'nameserver ${server}' >>/target/etc/resolv.conf`),
    runProgram("post", settings.post, "in-target"),
    callDone(context.doneUrl),
  );
}

function addUser(user: Account): string[] {
  const words = ["useradd", "-m", "-s", "/bin/bash", "-c", user.fullName ?? "", "-p", user.passwordHash ?? "*"];
  return [
    `chroot /target ${[...words, ...(user.admin ? ["-G", "sudo"] : []), user.name].map(shellWord).join(" ")}`,
    ...(user.admin && !user.passwordHash
      ? [`echo '${user.name} ${sudoRule(user)}' >>/target/etc/sudoers.d/bootloom`]
      : []),
  ];
}

function addKeys({ name, sshKeys }: Account): string[] {
  if (sshKeys.length === 0) return [];
  const folder = `${name === "root" ? "/root" : `/home/${name}`}/.ssh`;
  return [
    `mkdir -p /target${folder}`,
    `${printLines(sshKeys.join("\n"))} >>/target${folder}/authorized_keys`,
    `chmod -R go= /target${folder}`,
    `chroot /target chown -R ${name}: ${folder}`,
  ];
}
