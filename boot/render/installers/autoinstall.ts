import type { Resolved } from "../../../infra/schema/values.ts";
import type { Autoinstall } from "../../../infra/types/installers.ts";
import { isRecord } from "../../../infra/values.ts";
import { checkedUrl } from "./checks.ts";
import { cloudConfig, renderUserData } from "./cloud_config.ts";
import { identityConfig, netplan, noCloudSeed } from "./cloud_init.ts";
import type { Answers, InstallContext } from "./context.ts";
import { type Document, mergeDocument, unlessEmpty } from "./document.ts";
import { liveIsoArgs } from "./media.ts";
import { callDone, chooseDisk, runProgram, shellScript } from "./shell.ts";
import { bootInterfaceArgs, type System, systemOf } from "./system.ts";

/** A placeholder that matches no disk. The early command replaces it with the chosen disk. */
const UNCHOSEN = "/dev/bootloom-unchosen";

export async function autoinstallAnswers(settings: Resolved<Autoinstall>, context: InstallContext): Promise<Answers> {
  const system = systemOf(settings, context);
  const userData = settings.template
    ? await renderUserData(settings.template, context)
    : await cloudConfig({ autoinstall: generate(settings, system, context) });
  const seed = noCloudSeed(userData, system, context);
  return {
    args: [...isoArgs(settings, context), ...bootInterfaceArgs(context), "autoinstall", ...seed.args],
    files: seed.files,
  };
}

function isoArgs({ isoUrl }: Resolved<Autoinstall>, { media }: InstallContext): string[] {
  if (isoUrl === undefined) return media ? [] : ["ip=dhcp", "cloud-config-url=/dev/null"];
  if (media) throw new Error("isoUrl and the profile's iso both name the installer's ISO; keep one");
  if (!isoUrl.endsWith(".iso")) throw new Error('isoUrl must end in ".iso", or the initrd ignores it');
  return liveIsoArgs(checkedUrl("isoUrl", isoUrl, ["http", "https", "ftp"]));
}

function generate(settings: Resolved<Autoinstall>, system: System, context: InstallContext): Document {
  const { disk, mirror, partitioning } = settings;
  const commands = (...scripts: (string | undefined)[]): string[][] =>
    scripts.filter(Boolean).map((script) => ["sh", "-c", shellScript(script)]);
  // The installer reads its file again after the early commands.
  const choose = disk && `${chooseDisk(disk)}\nsed -i "s|${UNCHOSEN}|$disk|" /autoinstall.yaml`;
  // Each layout adds the EFI or BIOS boot partition that the firmware needs.
  const layout = partitioning === "lvm" ? { name: "lvm", "sizing-policy": "all" } : { name: "direct" };
  const config = mergeDocument({
    version: 1,
    // With no disk named, ask the user. Otherwise the installer would erase the largest disk.
    "interactive-sections": disk || namesDisk(settings.extra?.storage) ? undefined : ["storage"],
    locale: system.locale,
    keyboard: { layout: system.keyboard },
    timezone: system.timezone,
    network: netplan(system, context),
    apt: mirror && { primary: [{ arches: ["default"], uri: checkedUrl("mirror", mirror) }] },
    storage: disk && { layout: { ...layout, match: { path: UNCHOSEN } } },
    ssh: { "install-server": true },
    packages: unlessEmpty(system.packages),
    "user-data": identityConfig(system),
    "early-commands": unlessEmpty(commands(runProgram("pre", settings.pre), choose)),
    "late-commands": commands(runProgram("post", settings.post, "curtin in-target --")),
  }, settings.extra);
  return mergeDocument(config, { "late-commands": commands(callDone(context.doneUrl)) });
}

/** A layout with no `match`, or swap settings alone, would still leave the choice to the installer. */
function namesDisk(storage: unknown): boolean {
  if (!isRecord(storage)) return false;
  const { layout, config } = storage;
  // When both are given, the installer uses `layout` and ignores `config`.
  const choice = isRecord(layout) ? layout.match : config;
  return Object.keys(choice ?? {}).length > 0;
}
