// Questions about a profile of any type. The answers come from the table in profile_types.ts.
import { type Erasure, Evidence } from "./erasure.ts";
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

/** Why the profile counts as erasing a disk, if it does. `args` are the kernel arguments: by default, its own alone. */
export function erasureOf(
  profile: Profile,
  args: readonly string[] = profile.type === "linux" ? listOf(profile.args) : [],
): Erasure | undefined {
  const found = typeOf(profile).erasure(profile, args);
  if (profile.erasesDisk === undefined || found?.evidence === Evidence.Generated) return found;
  return profile.erasesDisk ? { why: "it has erasesDisk: true", evidence: Evidence.Recognised } : undefined;
}

/** Whether booting the profile may erase a disk without asking anyone. A host's `args` can make any kernel do so. */
export function isUnattended(profile: Profile): boolean {
  return erasureOf(profile) !== undefined;
}

/** The profiles that may run if `name` boots with nobody there: itself, and then menu defaults and fallbacks. */
export function unattendedPath(index: Pick<FleetIndex, "profile">, name: string | undefined): string[] {
  const path: string[] = [];
  for (let profile; name !== undefined && !path.includes(name) && (profile = index.profile(name));) {
    path.push(name);
    name = typeOf(profile).nextUnattended(profile);
  }
  return path;
}
