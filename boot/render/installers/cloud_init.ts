import { Buffer } from "node:buffer";
import type { Resolved } from "../../../infra/schema/values.ts";
import type { CloudInit } from "../../../infra/types/installers.ts";
import { cloudConfig, EMPTY_CLOUD_CONFIG, renderUserData, yamlText } from "./cloud_config.ts";
import type { Answers, InstallContext } from "./context.ts";
import { type Document, mergeDocument, unlessEmpty } from "./document.ts";
import { callDone, runProgram, shellScript, shellWord } from "./shell.ts";
import { sudoRule, type System, systemOf } from "./system.ts";

const FAILED = "/run/bootloom-failed";

export async function cloudInitAnswers(settings: Resolved<CloudInit>, context: InstallContext): Promise<Answers> {
  const system = systemOf(settings, context);
  const userData = settings.template
    ? await renderUserData(settings.template, context)
    : await cloudConfig(mergeDocument(generate(settings, system, context), settings.extra));
  const { args, files } = noCloudSeed(userData, system, context);
  // The seed is fetched over the network, too late to configure the network, so pass that as a kernel argument.
  if (system.address) args.push(`network-config=${Buffer.from(yamlText(netplan(system, context))).toString("base64")}`);
  return { args, files };
}

/** cloud-init asks for all four files, and waits ten seconds for each that is missing. */
export function noCloudSeed(userData: string, { hostname }: System, context: InstallContext): Answers {
  const seedUrl = context.fileUrl("nocloud/user-data").replace(/user-data$/, "");
  return {
    // Newer releases prefer plain `nocloud`, but 22.4 then assumes that the seed is a local path.
    args: [`ds=nocloud-net;s=${seedUrl}`],
    files: {
      "nocloud/user-data": userData,
      "nocloud/meta-data": yamlText({
        "instance-id": `bootloom-${context.host.mac?.replaceAll(":", "") ?? context.host.name}`,
        "local-hostname": hostname,
      }),
      "nocloud/vendor-data": EMPTY_CLOUD_CONFIG,
      "nocloud/network-config": yamlText({}),
    },
  };
}

/** The user data that names the machine and makes its accounts. */
export function identityConfig({ hostname, root, users }: System): Document {
  const hasRoot = Boolean(root.passwordHash || root.sshKeys.length);
  return {
    hostname: hostname.split(".")[0],
    fqdn: hostname.includes(".") ? hostname : undefined,
    disable_root: !hasRoot,
    ssh_pwauth: users.some((user) => user.passwordHash),
    users: unlessEmpty([...(hasRoot ? [root] : []), ...users])?.map((user) => ({
      name: user.name,
      gecos: user.fullName,
      shell: user === root ? undefined : "/bin/bash",
      hashed_passwd: user.passwordHash,
      lock_passwd: !user.passwordHash,
      sudo: user.admin ? sudoRule(user) : undefined,
      ssh_authorized_keys: unlessEmpty(user.sshKeys),
    })),
  };
}

export function netplan({ address }: System, { host }: InstallContext): Document {
  const settings = address
    ? {
      addresses: [`${address.ip}/${address.prefix}`],
      routes: address.router ? [{ to: "0.0.0.0/0", via: address.router }] : undefined,
      nameservers: { addresses: address.dns, search: address.domain ? [address.domain] : [] },
    }
    // By default netplan generates a client identifier, so a DHCP server would see a different machine.
    : { dhcp4: true, "dhcp-identifier": "mac" };
  const match = host.mac ? { macaddress: host.mac } : { name: "e*" };
  return { version: 2, ethernets: { boot: { match, ...settings } } };
}

function generate(settings: Resolved<CloudInit>, system: System, context: InstallContext): Document {
  // cloud-init continues after a failed command, so a failing script creates a file that the final report checks.
  const marked = (name: string, script: string): string[] => [
    "sh",
    "-c",
    shellScript(`trap '[ $? = 0 ] || touch ${FAILED}' EXIT`, runProgram(name, script)),
  ];
  // Status 2 means warnings only.
  const report = shellScript("cloud-init status --wait || [ $? = 2 ]", `[ ! -e ${FAILED} ]`, callDone(context.doneUrl));
  return {
    ...identityConfig(system),
    // Set these only when the fleet does, because the image may lack the tools to change them.
    locale: settings.locale,
    timezone: settings.timezone,
    keyboard: settings.keyboard && { layout: settings.keyboard },
    packages: unlessEmpty(system.packages),
    bootcmd: settings.pre && [["cloud-init-per", "instance", "bootloom-pre", ...marked("pre", settings.pre)]],
    runcmd: [
      ...(settings.post ? [marked("post", settings.post)] : []),
      // In the background, because cloud-init has a result only after these commands end.
      `nohup sh -c ${shellWord(report)} >/var/log/bootloom-done.log 2>&1 &`,
    ],
  };
}
