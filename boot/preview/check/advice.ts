// Warnings about fleets that are valid but will not do what their author expects.
import { isUrl, rootOf } from "../../../infra/compiled.ts";
import type { Faults } from "../../../infra/fault.ts";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { erasureOf, itemLogin, nextProfiles } from "../../../infra/profile.ts";
import type { MenuProfile, Profile } from "../../../infra/types/mod.ts";
import { isByArch, listOf, own } from "../../../infra/values.ts";
import { PeArchError } from "../../../mod/pe/parse.ts";
import { suggest } from "../../../mod/text/suggest.ts";
import { type Boot, whyBarred } from "../../decide/decide.ts";
import type { PossibleBoot } from "../../decide/possible_boots.ts";
import { splitPath } from "../../media/root.ts";
import { oneLine } from "../../render/escapes.ts";
import { quoteArg } from "../../render/kernel_args.ts";
import { launchOf } from "../../render/launch.ts";
import { whyNot } from "../../render/loaders/config.ts";
import { isChoice, menuOf } from "../../render/loaders/menu.ts";
import { whyUnsignable } from "../../render/loaders/uki.ts";
import { Scope } from "../../render/scope.ts";
import { isTemplate } from "../../render/templates.ts";
import type { Visit } from "../../render/visit.ts";
import { erasuresOf, wayOut } from "../erasures.ts";
import { matchOf, pathOf } from "./stand_ins.ts";

const MAX_COMMAND_LINE = 2047;
const DNS_NAME = /^(?!-)[a-z\d-]{1,63}(?<!-)(\.(?!-)[a-z\d-]{1,63}(?<!-))*\.?$/i;

/** Checks one machine's settings. */
export function adviseOnSettings(index: FleetIndex, possible: PossibleBoot, faults: Faults): void {
  const { settings, host, network, client } = possible.subject;
  const path = pathOf(possible);
  const { loader = "ipxe", pxeMenu } = settings;
  const warn = (message: string, hint?: string): void => faults.warn(path, message, hint);
  if (host?.hostname && !DNS_NAME.test(host.hostname)) {
    faults.warn(
      [...path, "hostname"],
      "this is not a valid DNS name, so the machine may ignore it",
      "use up to 63 letters, digits and inner hyphens between dots",
    );
  }
  if (settings.install && !host) {
    faults.error(
      path,
      "only a declared host can install",
      "declare the machines as hosts, or drop it with install: null",
    );
  }
  for (const name of listOf(settings.install)) {
    if (index.profile(name)?.type === "local") {
      faults.error(path, `install ${name} boots the disk, and so would never end`, "name it as profile");
    }
  }
  for (const name of new Set([settings.profile, pxeMenu?.timeout === undefined ? undefined : pxeMenu.items[0]])) {
    for (const erasure of erasuresOf(index, possible.subject, name)) {
      warn(
        `profile ${erasure.profile} can erase a disk, and would do so at every network boot: ${erasure.why}`,
        ["name it under install, so that it runs once", ...listOf(wayOut(erasure, index))].join(", or "),
      );
    }
  }
  const profile = index.profile(settings.profile ?? "");
  if (!profile && !settings.install && !pxeMenu) return;

  if (settings.shim && loader !== "uki") warn("shim has no effect here", 'it goes with loader: "uki"');
  if (pxeMenu && settings.httpBoot === "https") warn("a PXE menu is never shown to a machine that boots over HTTPS");
  if ((loader === "grub" || settings.shim) && network?.settings.mode === "proxy") {
    warn(
      "shim and GRUB read the other DHCP server's reply before a proxy's, and may not find us",
      "have that server name this one as next-server, and no boot file",
    );
  }
  if (loader !== "ipxe" && profile?.type === "menu" && profile.items.some(itemLogin)) {
    warn(`${loader} cannot ask for a login, so menu ${settings.profile} hides the items that need one`);
  }
  const kinds = listOf(matchOf(index, possible.rule)?.client);
  if (
    loader === "ipxe" && profile?.type !== "file" && kinds.some((kind) => /^(bios|uefi)/.test(kind)) &&
    !kinds.includes("ipxe")
  ) {
    warn("the rule stops matching once iPXE runs, because iPXE is another kind of client", "match on firmware instead");
  }
  if (host && index.allow && whyBarred(index, client)) warn("the access lists shut this host out");
  if (
    host && !host.ip && !host.ip6 && index.networks.length > 0 &&
    !index.networks.some(({ settings }) => settings.mode === "proxy" || settings.pool || settings.pool6)
  ) {
    warn("this host can get no address from Bootloom", "give it an ip, or its network a pool");
  }
}

/** Only warns if no signed image can be built, because a profile without `arch` may not be meant for a PC. */
export async function adviseOnImage(visit: Visit, boot: Boot, faults: Faults): Promise<void> {
  const obstacle = await whyUnsignable(visit, boot);
  const hint = obstacle?.cause instanceof PeArchError
    ? "name the kernel's architecture in the profile's arch"
    : undefined;
  if (obstacle) faults.warn(["profiles", boot.name], obstacle.reason, hint);
}

/** Warns of too long a kernel command line. The loader's `config` contains it, so a short `config` needs no check. */
export async function adviseOnArgs(visit: Visit, boot: Boot, config: string, faults: Faults): Promise<void> {
  if (boot.profile.type !== "linux" || config.length <= MAX_COMMAND_LINE) return;
  if ((await launchOf(visit, boot)).args.map(quoteArg).join(" ").length <= MAX_COMMAND_LINE) return;
  faults.warn(
    ["profiles", boot.name],
    `the kernel arguments are longer than ${MAX_COMMAND_LINE} characters, and most kernels drop the rest`,
    "serve long values from render",
  );
}

/** Warns of a missing folder. A board expects some of its files to be absent, so it would not report this itself. */
export async function adviseOnFolder(visit: Visit, boot: Boot, faults: Faults): Promise<void> {
  const folder = "folder" in boot.profile && boot.profile.folder;
  if (!folder || !visit.subject.host && isTemplate(folder) || isUrl(rootOf(visit.index.compiled))) return;
  const path = await new Scope(visit, boot).render(folder, oneLine);
  if (!await visit.files.hasFolder(splitPath(path))) {
    faults.warn(
      ["profiles", boot.name, "folder"],
      `there is no folder ${path} under root`,
      "put the board's files there",
    );
  }
}

/** Warns of the items that U-Boot's menu hides although they may be harmless. */
export function adviseOnUBootMenu(visit: Visit, boot: Boot, menu: MenuProfile, faults: Faults): void {
  const shown = new Set(menuOf(visit, boot, menu).entries.filter(isChoice).map((choice) => choice.boot.name));
  for (const { name } of nextProfiles(menu)) {
    const profile = visit.index.profile(name);
    const erasure = profile && !shown.has(name) && !whyNot(visit, { name, profile }) && erasureOf(profile);
    const hint = erasure && wayOut({ ...erasure, profile: name }, visit.index);
    if (hint) {
      faults.warn(["profiles", boot.name], `under U-Boot this menu hides ${name}, because ${erasure.why}`, hint);
    }
  }
}

/** Checks the fleet as a whole. */
export function adviseOnFleet(index: FleetIndex, faults: Faults): void {
  const { fleet } = index;
  if (fleet.access?.leasedOnly && index.networks.some(({ settings }) => settings.mode === "proxy")) {
    faults.warn(["access", "leasedOnly"], "machines on a proxy network hold no lease of ours, and so get no file");
  }
  fleet.rules?.forEach(({ match, hosts = "unknown" }, place) => {
    const declared = [...listOf(match.mac), ...listOf(match.uuid)].map((key) => index.hostWith(key)).find(Boolean);
    if (declared && hosts === "unknown") {
      faults.warn(
        ["rules", place],
        `the rule names host ${declared.name}, but is only for undeclared machines`,
        'add hosts: "all"',
      );
    }
  });
  for (const [name, profile] of Object.entries(fleet.profiles ?? {})) adviseOnProfile(index, name, profile, faults);
}

function adviseOnProfile(
  { fleet: { logins, authorize } }: FleetIndex,
  name: string,
  profile: Profile,
  faults: Faults,
): void {
  if (profile.type === "linux" && isByArch(profile.kernel) && isByArch(profile.initrd)) {
    const { initrd } = profile;
    const lacking = Object.keys(profile.kernel).filter((arch) =>
      !(arch in initrd) && !(arch === "bios" && "x86_64" in initrd)
    );
    if (lacking.length > 0) {
      faults.warn(
        ["profiles", name, "initrd"],
        `${lacking.join(" and ")} has a kernel and no initrd`,
        "give [] if it needs none",
      );
    }
  }
  if (profile.type !== "menu" || logins?.radius || authorize?.loginUrl) return;
  for (const user of profile.items.map(itemLogin).flatMap((login) => Array.isArray(login) ? login : [])) {
    if (logins?.users && !own(logins.users, user)) {
      faults.warn(
        ["profiles", name, "items"],
        `there is no user named ${JSON.stringify(user)}`,
        suggest(user, Object.keys(logins.users)),
      );
    }
  }
}
