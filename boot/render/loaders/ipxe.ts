import { forEachPaced } from "../../../infra/pace.ts";
import type { ChainProfile, FileProfile, MenuProfile, SanProfile, ScriptProfile } from "../../../infra/types/mod.ts";
import { forPlatform, listOf } from "../../../infra/values.ts";
import { AUTHORIZER_CHAIN, type Boot } from "../../decide/decide.ts";
import { Refusal } from "../../decide/refusal.ts";
import { ipxeText, refuseValue, urlValue } from "../escapes.ts";
import { quoteArg } from "../kernel_args.ts";
import { launchOf } from "../launch.ts";
import { initrdNames, partsOf } from "../parts.ts";
import { Scope } from "../scope.ts";
import type { Visit } from "../visit.ts";
import { FACTS_QUERY } from "./facts.ts";
import { type Choice, isChoice, menuToShow } from "./menu.ts";

export const IPXE_SCRIPT = "boot.ipxe";

/** `exit` ends only the script that it is in, so this tells a menu or a chain above it to leave as well. */
const LEAVING = "bootloom-local";
const IF_LEAVING = `isset \${${LEAVING}} && goto leave ||`;
// On UEFI a successful exit opens the firmware's menu. A failure goes on to the next boot entry.
const LEAVE = [":leave", "exit 1"];

/** `isNested` marks a script that a menu leads to. */
export async function ipxeScript(visit: Visit, boot: Boot, isNested = false): Promise<string> {
  const { profile } = boot;
  if (profile.type === "script") return await ownScript(new Scope(visit, boot), profile);
  const { facts, imgverify } = visit.subject.settings;
  const lines = ["#!ipxe", `# Bootloom: ${visit.subject.name} boots ${boot.name}`];
  if (imgverify) lines.push("imgtrust --permanent");
  if (facts && !isNested) {
    lines.push(`imgfetch --name facts ${visit.loaderUrl(boot, "facts")}?${FACTS_QUERY} && imgfree facts ||`);
  }
  return [...lines, ...await body(visit, boot, isNested), ""].join("\n");
}

/** Redirects a machine from a URL that anyone can guess to one under its own ticket. */
export function ipxeRedirect(visit: Visit): string {
  return ["#!ipxe", run(visit, visit.loaderUrl(undefined, IPXE_SCRIPT)), ""].join("\n");
}

/**
 * Newer UEFI builds of iPXE run this script in place of their default start-up, which waits some seconds for an IPv6
 * router. Like that start-up, it configures the card that the firmware booted from.
 */
export function ipxeAutoexec(visit: Visit): string {
  const configure = `ifconf -c ${visit.parts.site.address.includes(":") ? "ipv6" : "dhcp"}`;
  return [
    "#!ipxe",
    "set card:int32 0",
    ":find",
    "isset ${net${card}/mac} || goto any",
    `iseq \${net\${card}/mac} ${visit.client.mac} && goto found ||`,
    "inc card",
    "goto find",
    ":any",
    `${configure} && goto boot`,
    ":found",
    `${configure} net\${card}`,
    ":boot",
    run(visit, visit.loaderUrl(undefined, IPXE_SCRIPT)),
    "",
  ].join("\n");
}

async function body(visit: Visit, boot: Boot, isNested: boolean): Promise<string[]> {
  const { profile } = boot;
  const url = (name: string): string => visit.loaderUrl(boot, name);
  const load = (command: string, name: string, words = ""): string[] => [
    `${command} ${url(name)}${words && ` ${words}`}`,
    ...(visit.subject.settings.imgverify ? [`imgverify ${name} ${url(name)}.sig`] : []),
  ];
  switch (profile.type) {
    case "linux": {
      const parts = await partsOf(visit, profile);
      const initrds = initrdNames(parts);
      // Older UEFI builds hand the kernel only the initrds that its command line names.
      const args = [...initrds.map((name) => `initrd=${name}`), ...(await launchOf(visit, boot)).args];
      const line = args.map((word) => ipxeText(quoteArg(word))).join(" ");
      const dtb = parts.has("dtb") ? [`fdt ${url("dtb")}`] : [];
      return [
        "imgfree",
        ...dtb,
        ...load("kernel", "kernel", line),
        ...initrds.flatMap((name) => load("initrd", name)),
        "boot",
      ];
    }
    case "windows": {
      const [wimboot, ...binaries] = (await partsOf(visit, profile)).keys();
      const names = [...Object.keys((await launchOf(visit, boot)).files), ...binaries];
      // wimboot takes a file's name from `-n` on UEFI, and from the last word on a BIOS.
      return [
        "imgfree",
        ...load("kernel", wimboot),
        ...names.flatMap((name) => load(`initrd -n ${name}`, name, name)),
        "boot",
      ];
    }
    case "local":
      return ["iseq ${platform} efi || sanboot --no-describe --drive 0x80 ||", `set ${LEAVING} 1`, "exit 1"];
    case "iso":
      return [`sanboot --no-describe ${url("disk.iso")}`];
    case "san":
      return sanLines(new Scope(visit, boot), profile);
    case "file":
      return [run(visit, await fileUrl(visit, boot, profile))];
    case "chain":
      return chainLines(visit, boot, profile);
    case "menu":
      return menuLines(visit, boot, profile, isNested);
    case "script":
      throw new TypeError("a script profile is a whole script");
  }
}

async function ownScript(scope: Scope, { script, template }: ScriptProfile): Promise<string> {
  const text = await (template ? scope.renderFile(template, ipxeText) : scope.render(script!, ipxeText));
  // iPXE accepts a script only if `#!ipxe` is its very first bytes.
  const whole = /^\s*#![ig]pxe\s/.test(text + "\n") ? text.trimStart() : `#!ipxe\n${text}`;
  const ended = whole.endsWith("\n") ? whole : `${whole}\n`;
  return scope.visit.subject.settings.imgverify ? ended.replace("\n", "\nimgtrust --permanent\n") : ended;
}

/** One line that fetches a script or program and runs it. */
function run(visit: Visit, url: string): string {
  assertSecure(visit, url);
  if (!visit.subject.settings.imgverify) return `chain --autofree ${url}`;
  return `imgfree && imgfetch --name next ${url} && imgverify next ${url.replace(/(?=\?|$)/, ".sig")} && imgexec next`;
}

function assertSecure({ isHttpsOnly }: Visit, url: string): string {
  if (isHttpsOnly && !/^(https:|\/)/i.test(url)) {
    throw new Refusal(403, `it is set to boot over HTTPS, and ${url} is not an HTTPS URL`);
  }
  return url;
}

/** The author may use iPXE's own `${...}` here; values may not. */
async function oneWord(scope: Scope, template: string): Promise<string> {
  const word = await scope.render(template, urlValue);
  if (!/^[^\s#;&|-]\S*$/.test(word)) refuseValue("an address in an iPXE script", word, "white space or a leading sign");
  return word;
}

async function sanLines(scope: Scope, { target, initiator }: SanProfile): Promise<string[]> {
  return [
    ...(initiator ? [`set initiator-iqn ${await oneWord(scope, initiator)}`] : []),
    target
      ? `sanboot ${assertSecure(scope.visit, await oneWord(scope, target))}`
      : `sanboot --no-describe ${scope.visit.loaderUrl(scope.boot, "disk.img")}`,
  ];
}

async function fileUrl(visit: Visit, boot: Boot, profile: FileProfile): Promise<string> {
  const [own] = (await partsOf(visit, profile)).keys();
  if (own) return visit.loaderUrl(boot, own);
  const text = await new Scope(visit, boot).render(forPlatform(profile.name, visit.platform)!, urlValue);
  const name = text.replace(/\s/g, encodeURIComponent);
  if (/^\w+:\/\//.test(name)) return name;
  return `${profile.server ? `tftp://${profile.server}` : visit.origin("tftp")}/${name}`;
}

async function chainLines(visit: Visit, boot: Boot, { url, fallback }: ChainProfile): Promise<string[]> {
  const scope = new Scope(visit, boot);
  const urls: string[] = [];
  // A URL from the authorizer is not rendered as a template.
  for (const text of listOf(url)) {
    urls.push(boot.name === AUTHORIZER_CHAIN ? urlValue(text) : await oneWord(scope, text));
  }
  if (fallback) {
    urls.push(
      visit.loaderUrl({ name: fallback, profile: visit.index.profile(fallback)!, step: boot.step }, IPXE_SCRIPT),
    );
  }
  return [...urls.flatMap((next) => [`${run(visit, next)} && goto leave ||`, IF_LEAVING]), ...LEAVE];
}

async function menuLines(visit: Visit, boot: Boot, profile: MenuProfile, isNested: boolean): Promise<string[]> {
  const menu = await menuToShow(visit, boot, profile);
  const choices = menu.entries.filter(isChoice);
  const preferred = choices.find((choice) => choice.isDefault);
  const items = menu.entries.map((entry) =>
    isChoice(entry) ? `item -- item${entry.place} ${ipxeText(entry.title)}` : `item --gap -- ${ipxeText(entry.section)}`
  );
  const show = (label: string, timeout: number | undefined): string[] => [
    `:${label}`,
    `menu -- ${ipxeText(menu.title)}`,
    ...items,
    ...(isNested ? ["item leave Back"] : []),
    [
      "choose",
      preferred && `--default item${preferred.place}`,
      // To iPXE a time-out of 0 means none.
      timeout !== undefined && `--timeout ${Math.max(1, Math.round(timeout * 1000))}`,
      "choice || goto leave",
    ].filter(Boolean).join(" "),
    "goto ${choice}",
  ];
  const isTimed = menu.timeout !== undefined;
  const sections: string[] = [];
  await forEachPaced(choices, (choice) => {
    // If the default fails after the time-out, it is tried again. If a person's choice fails, the menu waits for them.
    sections.push(choiceLines(visit, boot, choice, isTimed && choice.isDefault ? "timed" : "menu").join("\n"));
  });
  return [
    ...(isTimed ? show("timed", menu.timeout) : []),
    ...show("menu", undefined),
    ...sections,
    ...LEAVE,
  ];
}

function choiceLines(visit: Visit, menu: Boot, { place, boot, login }: Choice, afterFailure: string): string[] {
  const isSubmenu = boot.profile.type === "menu" && !login;
  const start = login
    ? [
      "login || goto menu",
      `${
        run(
          visit,
          visit.loaderUrl(menu, `login/${place}`).replace("://", "://${username:uristring}:${password:uristring}@"),
        )
      } ||`,
      "clear password",
    ]
    : [`${run(visit, visit.loaderUrl(boot, IPXE_SCRIPT))} ||`];
  const back = isSubmenu ? ["goto menu"] : [`echo -- ${boot.name} did not boot`, "sleep 3", `goto ${afterFailure}`];
  return [`:item${place}`, ...start, IF_LEAVING, ...back];
}
