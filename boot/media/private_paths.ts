import { resolve } from "node:path";
import type { Compiled } from "../../infra/compiled.ts";
import type { FleetIndex } from "../../infra/fleet_index.ts";
import { forEachPaced } from "../../infra/pace.ts";
import { bootFilesOf, itemLogin, itemProfile, nextProfiles, templatesOf } from "../../infra/profile.ts";
import type { Secret } from "../../infra/types/mod.ts";
import { isSecret, own } from "../../infra/values.ts";

/** Every secret in a part of a fleet, once each. */
export function secretsOf(value: unknown): Secret[] {
  const found = new Map<string, Secret>();
  findSecrets(value, found);
  return [...found.values()];
}

/** Every secret in a fleet, once each. It pauses between hosts. */
export async function secretsOfFleet(index: FleetIndex): Promise<Secret[]> {
  const found = new Map<string, Secret>();
  for (const [key, value] of Object.entries(index.fleet)) {
    if (key === "hosts" && value) await forEachPaced(index.hosts(), ({ host }) => findSecrets(host, found));
    else findSecrets(value, found);
  }
  return [...found.values()];
}

function findSecrets(item: unknown, found: Map<string, Secret>): void {
  if (typeof item !== "object" || item === null) return;
  if ("secret" in item && isSecret(item)) found.set(JSON.stringify(item), item);
  else for (const key in item) findSecrets((item as Record<string, unknown>)[key], found);
}

/** What is never served: the fleet's source files, its secrets and keys, and the folder for TFTP uploads. */
export async function privatePaths(index: FleetIndex): Promise<string[]> {
  const { fleet, base, sources } = index.compiled;
  const named = [
    ...(await secretsOfFleet(index)).map(({ secret }) => "file" in secret ? secret.file : undefined),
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
