import { nextProfiles } from "../profile.ts";
import type { Fleet } from "../types/mod.ts";
import { listOf, own } from "../values.ts";

/** The templates that extend themselves. Each cycle ends with the name that it starts with. */
export function templateCycles({ templates = {} }: Fleet): string[][] {
  return findCycles(Object.keys(templates), (name) => listOf(own(templates, name)?.extends));
}

/** The profiles that lead back to themselves, through menu items and fallbacks. */
export function profileCycles({ profiles = {} }: Fleet): string[][] {
  return findCycles(Object.keys(profiles), (name) => {
    const profile = own(profiles, name);
    return profile ? nextProfiles(profile).map((next) => next.name) : [];
  });
}

function findCycles(names: string[], next: (name: string) => readonly string[]): string[][] {
  const cycles: string[][] = [];
  const finished = new Set<string>();
  const visit = (name: string, trail: string[]): void => {
    if (trail.includes(name)) return void cycles.push([...trail.slice(trail.indexOf(name)), name]);
    if (finished.has(name)) return;
    for (const other of next(name)) visit(other, [...trail, name]);
    finished.add(name);
  };
  for (const name of names) visit(name, []);
  return cycles;
}
