import { nextProfiles } from "../../../infra/profile.ts";
import { listOf } from "../../../infra/values.ts";
import type { Boot } from "../../decide/decide.ts";
import type { Visit } from "../../render/visit.ts";

/** Every profile that a machine can reach: its own, its installs, and what their menus and fallbacks lead to. */
export function bootsOf({ index, subject: { settings } }: Visit): Boot[] {
  const names = new Set([...listOf(settings.profile), ...listOf(settings.install), ...settings.pxeMenu?.items ?? []]);
  for (const name of names) for (const next of nextProfiles(index.profile(name)!)) names.add(next.name);
  return [...names].map((name) => ({ name, profile: index.profile(name)! }));
}
