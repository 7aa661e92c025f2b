import type { MenuProfile } from "../../../infra/types/mod.ts";
import { rest } from "../../../mod/collections/turns.ts";
import type { Boot } from "../../decide/decide.ts";
import { oneLine, refuseValue } from "../escapes.ts";
import { quoteArg } from "../kernel_args.ts";
import { launchOf } from "../launch.ts";
import { initrdNames, partsOf } from "../parts.ts";
import { Scope } from "../scope.ts";
import type { Visit } from "../visit.ts";
import { type Choice, isChoice, menuOf, menuToShow } from "./menu.ts";

export const PXELINUX_CONFIG = "pxelinux.cfg/default";

const FORMAT = "a PXELINUX configuration";

/**
 * PXELINUX and U-Boot both read this, and U-Boot only in lower case. Both prefix each path with the folder of their
 * boot file, so a request can hold two tickets. The file tree uses the last one.
 */
export async function pxelinuxConfig(visit: Visit, boot: Boot): Promise<string> {
  const { profile } = boot;
  if (profile.type === "script") {
    const scope = new Scope(visit, boot);
    const escape = (value: string): string => oneLine(value, FORMAT);
    return profile.template ? scope.renderFile(profile.template, escape) : scope.render(profile.script!, escape);
  }
  const lines = profile.type === "menu"
    ? [...(visit.client.kind === "uboot" ? [] : ["ui menu.c32"]), ...await menuLines(visit, boot, profile, "item")]
    : ["default boot", "prompt 0", "label boot", ...await labelLines(visit, boot)];
  return [`# Bootloom: ${visit.subject.name} boots ${boot.name}`, ...lines, ""].join("\n");
}

export function pxelinuxRedirect(visit: Visit): string {
  return `include ${visit.folder()}/${PXELINUX_CONFIG}\n`;
}

async function labelLines(visit: Visit, boot: Boot): Promise<string[]> {
  const path = (name: string): string => `${visit.folder(boot)}/${name}`;
  if (boot.profile.type === "local") return ["  localboot 0"];
  if (boot.profile.type === "script") return [`  config ${path(PXELINUX_CONFIG)}`];
  const parts = await partsOf(visit, boot.profile);
  const initrds = initrdNames(parts).map(path);
  const { args } = await launchOf(visit, boot);
  if (visit.client.kind === "uboot" && initrds.length > 1) {
    throw new Error("U-Boot loads one initrd; join the profile's into one file");
  }
  const words = args.map(quoteArg).map((word) => visit.client.kind === "uboot" ? ubootWord(word) : word);
  return [
    `  linux ${path("kernel")}`,
    ...(initrds.length ? [`  initrd ${initrds.join(",")}`] : []),
    ...(parts.has("dtb") ? [`  fdt ${path("dtb")}`] : []),
    ...(args.length ? [`  append ${words.join(" ")}`] : []),
  ];
}

/** U-Boot expands macros in the line and strips single quotes. Its escape goes wrong after a doubled backslash. */
function ubootWord(word: string): string {
  if (word.includes("\\")) refuseValue("a kernel argument under U-Boot", word, "a backslash");
  return word.replace(/['$]/g, "\\$&");
}

async function menuLines(visit: Visit, boot: Boot, profile: MenuProfile, prefix: string): Promise<string[]> {
  const menu = await menuToShow(visit, boot, profile);
  const isTop = prefix === "item";
  const lines = [`menu title ${oneLine(menu.title, FORMAT)}`];
  // A submenu cannot be the default, and with none a time-out would boot the first item.
  const canTimeOut = menu.entries.some((entry) =>
    isChoice(entry) && entry.isDefault && entry.boot.profile.type !== "menu"
  );
  const timeout = canTimeOut ? menu.timeout : undefined;
  // In tenths of a second, and 0 means none.
  if (isTop) lines.push(`timeout ${timeout === undefined ? 0 : Math.max(1, Math.round(timeout * 10))}`);
  for (const entry of menu.entries) {
    if (isChoice(entry)) lines.push(...await choiceLines(visit, entry, `${prefix}-${entry.place}`, isTop));
    else if (visit.client.kind !== "uboot") {
      lines.push(`label ${prefix}-section`, label(entry.section), "  menu disable");
    }
  }
  return isTop ? lines : [...lines, `label ${prefix}-back`, label("Back"), "  menu exit"];
}

async function choiceLines(
  visit: Visit,
  { title, boot, isDefault }: Choice,
  name: string,
  isTop: boolean,
): Promise<string[]> {
  await rest();
  if (boot.profile.type !== "menu") {
    const lines = [`label ${name}`, label(title), ...await labelLines(visit, boot)];
    // A default in a submenu would make PXELINUX open with that submenu.
    return isDefault && isTop ? [`default ${name}`, ...lines] : lines;
  }
  if (visit.client.kind !== "uboot") {
    return [`menu begin ${name}`, label(title), ...await menuLines(visit, boot, boot.profile, name), "menu end"];
  }
  // U-Boot has no submenus, so their items join the list.
  const lines: string[] = [];
  for (const choice of menuOf(visit, boot, boot.profile).entries.filter(isChoice)) {
    lines.push(...await choiceLines(visit, choice, `${name}-${choice.place}`, false));
  }
  return lines;
}

/** A caret marks a hot key, unless it is doubled. */
function label(title: string): string {
  return `  menu label ${oneLine(title, FORMAT).replaceAll("^", "^^")}`;
}
