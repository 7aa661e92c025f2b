import type { Resolved } from "../../../infra/schema/values.ts";
import type { Kickstart } from "../../../infra/types/installers.ts";
import { checkedUrl, templateValue } from "./checks.ts";
import type { Answers, InstallContext } from "./context.ts";
import { callDone, chooseDisk, runProgram, shellWord } from "./shell.ts";
import { type Account, bootInterfaceArgs, sudoRule, type System, systemOf } from "./system.ts";

const DISK_FILE = "/tmp/bootloom-disk.ks";

export async function kickstartAnswers(settings: Resolved<Kickstart>, context: InstallContext): Promise<Answers> {
  const { media } = context;
  const repo = settings.repo
    ? checkedUrl("repo", settings.repo, ["http", "https", "ftp", "nfs"])
    : media?.hasPackages === false
    ? undefined
    : media?.treeUrl;
  return {
    args: [
      `inst.ks=${context.fileUrl("kickstart.cfg")}`,
      ...(repo ? [`inst.repo=${repo}`] : []),
      ...(media ? [] : ["ip=dhcp"]),
      ...bootInterfaceArgs(context),
    ],
    files: {
      "kickstart.cfg": settings.template
        ? await context.renderTemplate(settings.template, templateValue)
        : generate(settings, context),
    },
  };
}

function generate(settings: Resolved<Kickstart>, context: InstallContext): string {
  const system = systemOf(settings, context);
  const { root, users } = system;
  const sudoers = users.filter((user) => user.admin && !user.passwordHash).map((user) =>
    `echo '${user.name} ${sudoRule(user)}' >>/etc/sudoers.d/bootloom`
  );
  return [
    "text",
    `lang ${system.locale}`,
    `keyboard ${system.keyboard}`,
    `timezone ${system.timezone} --utc`,
    networkLine(system, context.host.mac),
    root.passwordHash ? `rootpw --iscrypted ${shellWord(root.passwordHash)}` : "rootpw --lock",
    ...users.map(userLine),
    ...[root, ...users].flatMap(({ name, sshKeys }) =>
      sshKeys.map((key) => `sshkey --username=${name} ${shellWord(key)}`)
    ),
    "firstboot --disable",
    "reboot",
    ...(settings.disk === undefined ? [] : [`%include ${DISK_FILE}`]),
    ...settings.extra ?? [],
    "",
    "%packages",
    "@core",
    "openssh-server",
    ...system.packages,
    "%end",
    ...section("%pre", runProgram("pre", settings.pre), diskCommands(settings)),
    ...section("%post", ...sudoers, runProgram("post", settings.post)),
    // This section is last, so that the install is not reported as done if another script fails.
    ...section("%post --nochroot", callDone(context.doneUrl)),
    "",
  ].join("\n");
}

function section(header: string, ...parts: (string | undefined)[]): string[] {
  const body = parts.filter((part) => part !== undefined);
  return body.length ? ["", `${header} --erroronfail`, "set -e", ...body, "%end"] : [];
}

/** `autopart` adds the EFI or BIOS boot partition that the firmware needs. */
function diskCommands({ disk, partitioning = "plain" }: Resolved<Kickstart>): string | undefined {
  if (disk === undefined) return undefined;
  return `${chooseDisk(disk)}
cat >${DISK_FILE} <<END
ignoredisk --only-use=$disk
zerombr
clearpart --all --initlabel --drives=$disk
bootloader --boot-drive=\${disk#/dev/}
autopart --type=${partitioning} --nohome
END`;
}

/** Anaconda reads `--device=link` as the first network card whose link is up. */
function networkLine({ hostname, address }: System, mac = "link"): string {
  const how = address
    ? [
      `static --ip=${address.ip} --netmask=${address.netmask}`,
      address.router && `--gateway=${address.router}`,
      address.dns.length && `--nameserver=${address.dns.join(",")}`,
    ].filter(Boolean).join(" ")
    : "dhcp";
  return `network --device=${mac} --bootproto=${how} --hostname=${hostname} --onboot=yes`;
}

function userLine(user: Account): string {
  return [
    `user --name=${user.name}`,
    user.fullName && `--gecos=${shellWord(user.fullName)}`,
    user.admin && "--groups=wheel",
    user.passwordHash ? `--iscrypted --password=${shellWord(user.passwordHash)}` : "--lock",
  ].filter(Boolean).join(" ");
}
