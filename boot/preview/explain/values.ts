import { findOption } from "../../../mod/dhcp/mod.ts";
import type { Boot } from "../../decide/decide.ts";
import type { Subject } from "../../decide/subject.ts";
import { varLayers } from "../../render/scope.ts";
import { showValue } from "../plan/mask.ts";
import type { Explanation } from "./types.ts";

/** Every setting, variable and option in force, with the layer that it came from. */
export function valuesOf(subject: Subject, boot: Boot | undefined): Explanation["values"] {
  const found = new Map<string, Explanation["values"][number]>();
  for (const { source, settings } of varLayers(subject, boot?.profile, boot?.name)) {
    const note = (path: string[], value: unknown): void => {
      if (value === undefined) return;
      const key = path.join(".");
      const old = found.get(key);
      const overrides = old ? [old.source, ...old.overrides] : [];
      found.set(key, { path: key, value: showValue(value, path)!, source, overrides });
    };
    for (const [key, value] of Object.entries(settings)) if (key in subject.settings) note([key], value);
    for (const [name, value] of Object.entries(settings.vars ?? {})) note(["vars", name], value);
    for (const [key, value] of Object.entries(settings.options ?? {})) note(["options", findOption(key)!.name], value);
  }
  const rank = (path: string): number => ["vars", "options"].indexOf(path.split(".")[0]);
  return [...found.values()].sort((a, b) => rank(a.path) - rank(b.path));
}
