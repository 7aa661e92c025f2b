// Questions about a profile of any type. The answers come from the table in profile_types.ts.
import type { FleetIndex } from "./fleet_index.ts";
import { type Reference, typeOf } from "./profile_types.ts";
import type { BootFile, Profile } from "./types/mod.ts";
import { allPlatforms, listOf } from "./values.ts";

export { ANSWER_KEYS, itemLogin, itemProfile } from "./profile_types.ts";

/** The profiles that this one can lead to, each with the key that names it. */
export function nextProfiles(profile: Profile): Reference[] {
  return typeOf(profile).next(profile);
}

/** Every boot file that a profile names, for any architecture, with its key. */
export function bootFilesOf(profile: Profile): { key: string; file: BootFile }[] {
  return Object.entries(typeOf(profile).files(profile)).flatMap(([key, value]) =>
    allPlatforms(value).flatMap(listOf<BootFile>).map((file) => ({ key, file }))
  );
}

/** The template files that a profile names, with their keys. */
export function templatesOf(profile: Profile): { key: Reference["key"]; path: string }[] {
  return typeOf(profile).templates(profile).map(({ key, name }) => ({ key, path: name }));
}

/** Whether booting the profile may erase a disk without asking anyone. */
export function isUnattended(profile: Profile): boolean {
  return typeOf(profile).erasesDisk(profile);
}

/** The profile that may erase a disk if `name` boots with nobody there, following menu defaults and fallbacks. */
export function unattendedBy(index: Pick<FleetIndex, "profile">, name: string | undefined): string | undefined {
  const profile = index.profile(name ?? "");
  if (!profile) return undefined;
  return isUnattended(profile) ? name : unattendedBy(index, typeOf(profile).nextUnattended(profile));
}
