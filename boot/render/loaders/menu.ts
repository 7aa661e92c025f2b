import { Evidence } from "../../../infra/erasure.ts";
import { erasureOf, isUnattended } from "../../../infra/profile.ts";
import type { Login, MenuProfile, Profile } from "../../../infra/types/mod.ts";
import { turn } from "../../../mod/collections/turns.ts";
import { loaderObstacle, platformObstacle } from "../../decide/ability.ts";
import type { Boot } from "../../decide/decide.ts";
import type { Visit } from "../visit.ts";

export interface Choice {
  /** Its place among the menu's items, hidden ones included. */
  readonly place: number;
  readonly title: string;
  readonly boot: Boot;
  readonly login?: Login;
  readonly isDefault: boolean;
}

export type Entry = Choice | { readonly section: string };

export interface Menu {
  readonly title: string;
  readonly entries: readonly Entry[];
  /** Seconds. Left out when the default item is hidden, so that no other item boots in its place. */
  readonly timeout?: number;
}

export function isChoice(entry: Entry): entry is Choice {
  return "boot" in entry;
}

/** A menu as one machine sees it, without the items that it cannot run. */
export function menuOf(visit: Visit, boot: Boot, menu: MenuProfile): Menu {
  const shown = menuWithout(visit, boot, menu, isUnattended);
  if (shown.entries.length > 0 || visit.client.kind !== "uboot") return shown;
  // With no harmless item to protect, hide only those whose disks Bootloom itself erases.
  return menuWithout(visit, boot, menu, (profile) => erasureOf(profile)?.evidence === Evidence.Generated);
}

function menuWithout(
  visit: Visit,
  { name, step }: Boot,
  menu: MenuProfile,
  erases: (profile: Profile) => boolean,
): Menu {
  const all = menu.items.flatMap((given, place): Entry[] => {
    const item = typeof given === "string" ? { profile: given } : given;
    if ("section" in item) return [item];
    const profile = visit.index.profile(item.profile);
    // Only iPXE can ask for a password and send it to us.
    if (!profile || item.login && visit.loader !== "ipxe") return [];
    if (platformObstacle(profile, visit.platform) || loaderObstacle(profile, visit.loader, visit.subject.settings)) {
      return [];
    }
    // When one item fails to load, U-Boot tries all the others without asking, so hide those that erase a disk.
    if (visit.client.kind === "uboot" && !step && erases(profile)) return [];
    const boot = { name: item.profile, profile, step };
    if (profile.type === "menu" && menuOf(visit, boot, profile).entries.length === 0) return [];
    const title = item.title ?? profile.title ?? item.profile;
    return [{ place, title, boot, login: item.login || undefined, isDefault: item.profile === menu.default }];
  });
  const entries = all.filter((entry, at) => isChoice(entry) || at + 1 < all.length && isChoice(all[at + 1]));
  const hasDefault = entries.some((entry) => isChoice(entry) && entry.isDefault);
  return { title: menu.title ?? name, entries, timeout: hasDefault ? menu.timeout : undefined };
}

/** The menu to write out. It may have thousands of items, so a crowd takes turns at it, and so must its writer. */
export async function menuToShow(visit: Visit, boot: Boot, profile: MenuProfile): Promise<Menu> {
  await turn();
  const menu = menuOf(visit, boot, profile);
  if (menu.entries.length === 0) throw new Error("this machine can run none of the menu's items");
  return menu;
}
