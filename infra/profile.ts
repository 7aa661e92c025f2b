import type { BootFile, Login, MenuItem, Profile } from "./types/mod.ts";
import { allPlatforms, listOf } from "./values.ts";

export const ANSWER_KEYS = ["kickstart", "preseed", "autoinstall", "cloudInit", "ignition"] as const;

/** The profile that a menu item boots; a section has none. */
export function itemProfile(item: MenuItem): string | undefined {
  return typeof item === "string" ? item : "profile" in item ? item.profile : undefined;
}

/** Who may pick a menu item, if not everyone. */
export function itemLogin(item: MenuItem): Login | undefined {
  return typeof item === "object" && "login" in item && item.login || undefined;
}

/** The profiles that this one can lead to, each with the key that names it. */
export function nextProfiles(profile: Profile): { name: string; key: (string | number)[] }[] {
  if (profile.type === "chain" && profile.fallback) return [{ name: profile.fallback, key: ["fallback"] }];
  if (profile.type !== "menu") return [];
  return profile.items.flatMap((item, index) => {
    const name = itemProfile(item);
    return name === undefined ? [] : [{ name, key: ["items", index] }];
  });
}

/** Every boot file that a profile names, for any architecture, with its key. */
export function bootFilesOf(profile: Profile): { key: string; file: BootFile }[] {
  const keys = ["kernel", "initrd", "iso", "dtb", "file", "wimboot", "wim", "bcd", "sdi"];
  const named = keys.flatMap((key) =>
    allPlatforms((profile as unknown as Record<string, BootFile | undefined>)[key]).flatMap(listOf<BootFile>)
      .map((file) => ({ key, file }))
  );
  const container = profile.type === "file" && profile.container
    ? [profile.container.firmware, profile.container.dtb]
    : [];
  const extensions = profile.type === "linux" ? profile.tinyCore?.extensions ?? [] : [];
  return [
    ...named,
    ...container.map((file) => ({ key: "container", file })),
    ...extensions.map((file) => ({ key: "tinyCore", file })),
  ];
}

/** The template files that a profile names, with their keys. */
export function templatesOf(profile: Profile): { key: string[]; path: string }[] {
  if (profile.type === "script") return profile.template ? [{ key: ["template"], path: profile.template }] : [];
  return [...ANSWER_KEYS, "unattend"].flatMap((key) => {
    const path = (profile as unknown as Record<string, { template?: string } | undefined>)[key]?.template;
    return path ? [{ key: [key, "template"], path }] : [];
  });
}

/** Whether the profile answers an installer's questions, so that booting it may erase a disk with nobody asked. */
export function isUnattended(profile: Profile): boolean {
  const answers = profile.type === "linux"
    ? [profile.kickstart, profile.preseed, profile.autoinstall]
    : profile.type === "windows"
    ? [profile.unattend]
    : [];
  return answers.some((settings) => settings && ("disk" in settings || "template" in settings)) ||
    profile.type === "linux" && profile.ignition?.disk !== undefined;
}
