import { forEachPaced } from "../../../infra/pace.ts";
import type { MenuProfile } from "../../../infra/types/mod.ts";
import type { Boot } from "../../decide/decide.ts";
import { grubValue, grubWord, refuseValue } from "../escapes.ts";
import { launchOf } from "../launch.ts";
import { initrdNames, partsOf } from "../parts.ts";
import { Scope } from "../scope.ts";
import type { Visit } from "../visit.ts";
import { isChoice, menuToShow } from "./menu.ts";

export const GRUB_CONFIG = "grub.cfg";

/** Debian's signed GRUB reads one configuration for all machines. This one makes each load its own. */
export const GRUB_BOOTSTRAP = "configfile /grub/grub.cfg-01-${net_default_mac}\nexit\n";

const EFI_SUFFIX = {
  x86_64: "x64",
  i386: "ia32",
  arm64: "aa64",
  arm: "arm",
  riscv64: "riscv64",
  loong64: "loongarch64",
} as const;

/** Paths are relative to the root of the server that GRUB came from, so they work over both TFTP and HTTP. */
export async function grubConfig(visit: Visit, boot: Boot): Promise<string> {
  const { profile } = boot;
  if (profile.type === "script") {
    const scope = new Scope(visit, boot);
    return profile.template ? scope.renderFile(profile.template, grubValue) : scope.render(profile.script!, grubValue);
  }
  const lines = profile.type === "menu"
    ? await menuLines(visit, boot, profile)
    : profile.type === "local"
    ? localLines(visit)
    : await linuxLines(visit, boot);
  return [`# Bootloom: ${visit.subject.name} boots ${boot.name}`, ...lines, ""].join("\n");
}

export function grubRedirect(visit: Visit): string {
  return `configfile /${visit.folder()}/${GRUB_CONFIG}\n`;
}

export function efiSuffix({ platform }: Pick<Visit, "platform">): string {
  return EFI_SUFFIX[platform.arch];
}

async function linuxLines(visit: Visit, boot: Boot): Promise<string[]> {
  const parts = await partsOf(visit, boot.profile);
  const path = (name: string): string => `/${visit.folder(boot)}/${name}`;
  const initrds = initrdNames(parts).map(path);
  const commands = [
    ["linux", path("kernel"), ...(await launchOf(visit, boot)).args.map(kernelWord)].join(" "),
    ...(initrds.length ? [`initrd ${initrds.join(" ")}`] : []),
    ...(parts.has("dtb") ? [`devicetree ${path("dtb")}`] : []),
  ];
  // A script goes on after a failed command, and would start the kernel without its initrd.
  return [...commands.map((command) => `if ${command}; then`), "boot", ...commands.map(() => "fi")];
}

/** GRUB itself quotes an argument that has spaces. It puts a backslash before `'`, `"` and `\`, which the kernel keeps. */
function kernelWord(word: string): string {
  if (/['"\\]/.test(word)) refuseValue("a kernel argument under GRUB", word, "a quote or a backslash");
  return grubWord(word);
}

/** On UEFI, GRUB's `exit` reports success, and some firmware then opens its own menu. So try the disk's loader first. */
function localLines(visit: Visit): string[] {
  if (visit.platform.firmware === "bios") return ["set root=(hd0)", "chainloader +1", "boot"];
  const suffix = efiSuffix(visit);
  const vendors = ["debian", "ubuntu", "redhat", "fedora", "almalinux", "rocky", "centos", "opensuse"];
  const loaders = [
    ...["shim", "grub"].flatMap((name) => vendors.map((vendor) => `/EFI/${vendor}/${name}${suffix}.efi`)),
    "/EFI/Microsoft/Boot/bootmgfw.efi",
    `/EFI/BOOT/BOOT${suffix.toUpperCase()}.EFI`,
  ];
  return [
    `for loader in ${loaders.join(" ")}; do`,
    "  if search --no-floppy --file --set=root $loader; then",
    "    if chainloader $loader; then boot; fi",
    "  fi",
    "done",
    "exit 1",
  ];
}

async function menuLines(visit: Visit, boot: Boot, profile: MenuProfile): Promise<string[]> {
  const menu = await menuToShow(visit, boot, profile);
  // GRUB's menu has no heading and no gaps, so these are entries that do nothing.
  const heading = (text: string): string => `menuentry ${grubWord(`== ${text} ==`)} { true }`;
  const entries: string[] = [];
  await forEachPaced(menu.entries, (entry) => {
    if (!isChoice(entry)) return void entries.push(heading(entry.section));
    // A title that starts with a dash would be taken for an option.
    const title = grubWord(entry.title.replace(/^-/, " -"));
    entries.push(`menuentry ${title} { configfile /${visit.folder(entry.boot)}/${GRUB_CONFIG} }`);
  });
  const preferred = menu.entries.findIndex((entry) => isChoice(entry) && entry.isDefault);
  return [
    `set default=${1 + (preferred < 0 ? menu.entries.findIndex(isChoice) : preferred)}`,
    `set timeout=${menu.timeout === undefined ? -1 : Math.ceil(menu.timeout)}`,
    heading(menu.title),
    ...entries,
  ];
}
