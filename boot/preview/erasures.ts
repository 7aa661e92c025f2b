// Which of the profiles that a machine boots count as erasing its disk. `check`, `plan` and `explain` all ask here.
import { type Erasure, Evidence } from "../../infra/erasure.ts";
import type { FleetIndex } from "../../infra/fleet_index.ts";
import { erasureOf, unattendedPath } from "../../infra/profile.ts";
import type { Profile } from "../../infra/types/mod.ts";
import { listOf, own } from "../../infra/values.ts";
import { perIndex } from "../decide/per_index.ts";
import type { Subject } from "../decide/subject.ts";
import { varsOf } from "../render/scope.ts";
import { isTemplate } from "../render/templates.ts";

export interface NamedErasure extends Erasure {
  readonly profile: string;
}

const PLAIN_VARIABLE = /\{\{\s*vars\.([\w-]+)\s*(\|\s*raw\s*)?\}\}/g;
/** With a tag that sets variables, `vars.x` need not mean the fleet's. */
const ASSIGNMENT = /\{%-?\s*(assign|capture|for|liquid)\b/;

/** The names of the variables whose values depend on a machine's network or on its request. */
const changingVariables = perIndex((index): ReadonlySet<string> => {
  const { rules = [], networks = {} } = index.fleet;
  const inherited = rules.flatMap((rule) => index.inherited(rule).map(({ settings }) => settings));
  return new Set([...rules, ...inherited, ...Object.values(networks)].flatMap(({ vars = {} }) => Object.keys(vars)));
});

/** The erasing profiles that the machine may run, with nobody there, once it is given the profile `name`. */
export function erasuresOf(index: FleetIndex, subject: Subject, name: string | undefined): NamedErasure[] {
  return unattendedPath(index, name).flatMap((name) => {
    const profile = index.profile(name)!;
    const erasure = erasureOf(profile, argsOf(index, subject, profile));
    return erasure ? [{ ...erasure, profile: name }] : [];
  });
}

/** How the operator can say that a profile is harmless, if that is allowed. */
export function wayOut({ evidence, profile }: NamedErasure, index: FleetIndex): string | undefined {
  if (evidence === Evidence.Generated || index.profile(profile)!.erasesDisk) return undefined;
  return `if it erases no disk, set erasesDisk: false on profile ${profile}`;
}

/** The kernel arguments, with the variables filled in that are the same for all of the machine's boots. */
function argsOf(index: FleetIndex, subject: Subject, profile: Profile): string[] {
  if (profile.type !== "linux") return [];
  let vars: Record<string, unknown> | undefined;
  const fill = (output: string, name: string, raw: string | undefined): string => {
    if (changingVariables(index).has(name)) return output;
    // With an undefined variable, the boot fails before it starts a kernel.
    const value = own(vars ??= varsOf(subject, profile), name) ?? "";
    if (!["string", "number", "boolean"].includes(typeof value) || isTemplate(String(value))) return output;
    // Without `raw`, a space in a value does not end the argument.
    return raw ? String(value) : String(value).replace(/\s/g, "_");
  };
  return [...listOf(profile.args), ...listOf(subject.settings.args)].map((template) =>
    ASSIGNMENT.test(template) ? template : template.replace(PLAIN_VARIABLE, fill)
  );
}
