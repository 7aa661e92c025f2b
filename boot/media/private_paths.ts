import { resolve } from "node:path";
import type { Compiled } from "../../infra/compiled.ts";
import { bootFilesOf, itemLogin, itemProfile, nextProfiles, templatesOf } from "../../infra/profile.ts";
import type { Secret } from "../../infra/types/mod.ts";
import { isSecret, own } from "../../infra/values.ts";

/** Every secret in a fleet, once each. */
export function secretsOf(value: unknown, found: Map<string, Secret> = new Map()): Secret[] {
  const walk = (item: unknown): void => {
    if (typeof item !== "object" || item === null) return;
    if ("secret" in item && isSecret(item)) found.set(JSON.stringify(item), item);
    else for (const key in item) walk((item as Record<string, unknown>)[key]);
  };
  walk(value);
  return [...found.values()];
}

/** What is never served: the fleet's source files, its secrets and keys, and the folder for TFTP uploads. */
export function privatePaths({ fleet, base, sources }: Compiled): string[] {
  const named = [
    ...secretsOf(fleet).map(({ secret }) => "file" in secret ? secret.file : undefined),
    ...Object.values(fleet.profiles ?? {}).map((profile) =>
      profile.type === "file" ? profile.container?.key : undefined
    ),
    fleet.signing?.key,
    fleet.tls?.key,
    fleet.authorize?.key,
    fleet.tftp?.uploads?.folder,
  ];
  return [...sources, ...named.flatMap((path) => path ? [resolve(base, path)] : [])];
}

/** The paths, absolute or under `root`, that only profiles behind a login use. */
export function lockedFiles({ fleet: { profiles = {} }, base }: Compiled): string[] {
  const locked = new Set<string>();
  const lock = (name: string): void => {
    const profile = own(profiles, name);
    if (!profile || locked.has(name)) return;
    locked.add(name);
    for (const next of nextProfiles(profile)) lock(next.name);
  };
  for (const profile of Object.values(profiles)) {
    for (const item of profile.type === "menu" ? profile.items : []) {
      if (itemLogin(item)) lock(itemProfile(item)!);
    }
  }
  const pathsOf = (wanted: boolean): string[] =>
    Object.entries(profiles).filter(([name]) => locked.has(name) === wanted).flatMap(([, profile]) => [
      ...bootFilesOf(profile).flatMap(({ file }) => typeof file === "string" ? [file] : []),
      ...templatesOf(profile).flatMap(({ path }) => [path, resolve(base, path)]),
    ]);
  return [...new Set(pathsOf(true)).difference(new Set(pathsOf(false)))];
}
