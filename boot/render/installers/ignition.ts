import { Buffer } from "node:buffer";
import type { Resolved } from "../../../infra/schema/values.ts";
import type { DiskRule, Ignition } from "../../../infra/types/installers.ts";
import { checkedUrl } from "./checks.ts";
import type { Answers, InstallContext } from "./context.ts";
import { type Document, mergeDocument, unlessEmpty } from "./document.ts";
import { callDone, chooseDisk, program, shellScript } from "./shell.ts";
import { type StaticNetwork, sudoRule, systemOf } from "./system.ts";

const BASE = { ignition: { version: "3.3.0" } };
const DESTINATION = "/etc/coreos/installer.d/bootloom.yaml";

export async function ignitionAnswers(settings: Resolved<Ignition>, context: InstallContext): Promise<Answers> {
  const { disk, rootfsUrl, template } = settings;
  const config = template ? await renderTemplate(template, context) : json(generate(settings, context));
  const args = [
    "ignition.firstboot",
    "ignition.platform.id=metal",
    ...(rootfsUrl ? [`coreos.live.rootfs_url=${checkedUrl("rootfsUrl", rootfsUrl, ["http", "https", "tftp"])}`] : []),
    `ignition.config.url=${context.fileUrl(disk === undefined ? "config.ign" : "install.ign")}`,
  ];
  if (disk === undefined) return { args, files: { "config.ign": config } };
  return {
    args: [...args, `coreos.inst.ignition_url=${context.fileUrl("config.ign")}`],
    files: { "config.ign": config, "install.ign": json(installerConfig(disk, context)) },
  };
}

async function renderTemplate(path: string, context: InstallContext): Promise<string> {
  const text = await context.renderTemplate(path, (value) => JSON.stringify(value).slice(1, -1));
  try {
    JSON.parse(text);
  } catch {
    // The parser's own message quotes the text, secrets and all.
    throw new Error(`${path} does not render to JSON; Ignition cannot read Butane's YAML`);
  }
  return text;
}

function generate(settings: Resolved<Ignition>, context: InstallContext): Document {
  const { hostname, locale, keyboard, timezone, root, users, address } = systemOf(settings, context);
  const sudoers = users.filter((user) => user.admin).map((user) => `${user.name} ${sudoRule(user)}\n`).join("");
  const online = ["Wants=network-online.target", "After=network-online.target"];
  const stamp = "/var/lib/bootloom-post.done";
  const parts: (Document | false | undefined | "")[] = [
    {
      passwd: {
        users: [...(settings.root ? [root] : []), ...users].map((user) => ({
          name: user.name,
          gecos: user.fullName,
          passwordHash: user.passwordHash,
          sshAuthorizedKeys: unlessEmpty([...new Set(user.sshKeys)]),
        })),
      },
      storage: { links: [{ path: "/etc/localtime", target: `../usr/share/zoneinfo/${timezone}`, overwrite: true }] },
    },
    file("/etc/hostname", `${hostname}\n`),
    file("/etc/locale.conf", `LANG=${settings.locale ? locale : "C.UTF-8"}\n`),
    file("/etc/vconsole.conf", `KEYMAP=${keyboard}\n`),
    sudoers && file("/etc/sudoers.d/bootloom", sudoers, 0o440),
    address &&
    file("/etc/NetworkManager/system-connections/boot.nmconnection", connection(address, context.host.mac), 0o600),
    settings.post && service("post", program(settings.post), {
      unit: [...online, `ConditionPathExists=!${stamp}`],
      service: [`ExecStart=/usr/bin/touch ${stamp}`],
      install: "WantedBy=multi-user.target",
    }),
    settings.disk === undefined && service("done", shellScript(callDone(context.doneUrl)), {
      unit: [...online, ...(settings.post ? ["Requires=bootloom-post.service", "After=bootloom-post.service"] : [])],
      install: "WantedBy=multi-user.target",
    }),
    settings.extra,
  ];
  return parts.reduce<Document>((config, part) => mergeDocument(config, part || {}), BASE);
}

/**
 * The config of the live system that runs coreos-installer. It reports the install as done before the reboot, or the
 * machine would install again.
 */
function installerConfig(disk: string | DiskRule, context: InstallContext): Document {
  return [
    // A file in this folder is what starts the installer.
    file(DESTINATION, "dest-device: /dev/bootloom-unchosen\n"),
    service("disk", shellScript(chooseDisk(disk), `echo "dest-device: $disk" >${DESTINATION}`), {
      unit: ["After=coreos-installer-pre.target", "Before=coreos-installer.service"],
      install: "RequiredBy=coreos-installer.service",
    }),
    service("done", shellScript(callDone(context.doneUrl)), {
      unit: ["Requires=coreos-installer.service", "After=coreos-installer.service", "Before=coreos-installer.target"],
      install: "RequiredBy=coreos-installer.target",
    }),
  ].reduce((config, part) => mergeDocument(config, part), BASE);
}

function file(path: string, text: string, mode = 0o644): Document {
  const source = `data:;base64,${Buffer.from(text).toString("base64")}`;
  return { storage: { files: [{ path, mode, overwrite: true, contents: { source } }] } };
}

function service(
  name: string,
  script: string,
  lines: { unit: string[]; service?: string[]; install: string },
): Document {
  const path = `/usr/local/bin/bootloom-${name}`;
  const contents = [
    ["[Unit]", `Description=Bootloom: ${name}`, ...lines.unit],
    ["[Service]", "Type=oneshot", "RemainAfterExit=yes", "StandardError=journal+console", `ExecStart=${path}`],
    lines.service ?? [],
    ["[Install]", lines.install, ""],
  ].flat().join("\n");
  return {
    ...file(path, script, 0o700),
    systemd: { units: [{ name: `bootloom-${name}.service`, enabled: true, contents }] },
  };
}

function connection({ ip, prefix, router, dns, domain }: StaticNetwork, mac: string | undefined): string {
  return `[connection]
id=boot
type=ethernet
[ethernet]
${mac ? `mac-address=${mac}\n` : ""}[ipv4]
method=manual
address1=${ip}/${prefix}${router ? `,${router}` : ""}
dns=${dns.join(";")}
dns-search=${domain ?? ""}
`;
}

function json(document: Document): string {
  return `${JSON.stringify(document, null, 2)}\n`;
}
