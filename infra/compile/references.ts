import { suggest } from "../../mod/text/suggest.ts";
import type { Faults, Path } from "../fault.ts";
import type { Steps } from "../pace.ts";
import { ANSWER_KEYS, itemLogin, itemProfile, nextProfiles } from "../profile.ts";
import { typeOf } from "../profile_types.ts";
import type { Fleet, Match, Profile, Settings } from "../types/mod.ts";
import { listOf, own } from "../values.ts";
import { profileCycles, templateCycles } from "./cycles.ts";
import { checkOptions } from "./options.ts";

const NAME = /^[A-Za-z0-9_][A-Za-z0-9_.-]{0,252}$/;
const MAX_RULES = 1000;
/** After comparing this many names, unknown ones get no suggestion. A fleet may have a different one in every host. */
const MOST_COMPARED = 5000;

type Kind = "profile" | "template" | "network";

/** Checks that every name refers to something that is declared, and that the keys of each entry make sense together. */
export function* checkReferences(fleet: Fleet, hostNames: readonly string[], faults: Faults): Steps {
  const hintFor = hinter(fleet);
  const refer = (kind: Kind, name: string, path: Path): void => {
    if (Object.hasOwn(fleet[`${kind}s`] ?? {}, name)) return;
    faults.error(path, `there is no ${kind} named ${JSON.stringify(name)}`, hintFor(kind, name));
  };
  const checkSettings = (settings: Settings, path: Path): void => {
    for (const name of listOf(settings.extends)) refer("template", name, [...path, "extends"]);
    for (const name of listOf(settings.profile)) refer("profile", name, [...path, "profile"]);
    for (const name of listOf(settings.install)) refer("profile", name, [...path, "install"]);
    for (const name of settings.pxeMenu?.items ?? []) refer("profile", name, [...path, "pxeMenu"]);
    if (settings.options) checkOptions(settings.options, path, faults);
  };
  const checkMatch = (match: Match, path: Path): void => {
    for (const name of listOf(match.network)) refer("network", name, [...path, "network"]);
    for (const inner of listOf(match.not)) checkMatch(inner, [...path, "not"]);
  };

  for (const kind of ["networks", "profiles", "templates", "hosts"] as const) {
    for (const name of kind === "hosts" ? hostNames : Object.keys(fleet[kind] ?? {})) {
      if (!NAME.test(name) || name === "__proto__") {
        faults.error([kind, name], "this is not a usable name", "use letters, digits, dot, dash and underscore");
      }
      if (kind === "templates" || kind === "hosts") checkSettings(fleet[kind]![name], [kind, name]);
      yield;
    }
  }
  if (fleet.unknownHosts) checkSettings(fleet.unknownHosts, ["unknownHosts"]);
  if ((fleet.rules?.length ?? 0) > MAX_RULES) {
    faults.error(["rules"], `there are more than ${MAX_RULES} rules`, "declare hosts instead");
  }
  for (const [index, rule] of (fleet.rules ?? []).entries()) {
    checkSettings(rule, ["rules", index]);
    checkMatch(rule.match, ["rules", index, "match"]);
    // `plan` and the install records need to know which hosts will install before those hosts boot.
    if (
      rule.hosts && rule.hosts !== "unknown" && setsInstall(fleet, rule) &&
      Object.keys(rule.match).some((key) => key !== "mac" && key !== "uuid")
    ) {
      faults.error(
        ["rules", index],
        "a rule that sets install may match only on mac and uuid",
        "set install on the hosts, or on their template",
      );
    }
    yield;
  }
  checkOptions(fleet.options, [], faults);
  for (const name of Object.keys(fleet.networks ?? {})) {
    checkOptions(fleet.networks![name].options, ["networks", name], faults);
    yield;
  }
  for (const [name, profile] of Object.entries(fleet.profiles ?? {})) {
    for (const next of nextProfiles(profile)) refer("profile", next.name, ["profiles", name, ...next.key]);
    checkProfile(profile, ["profiles", name], fleet, faults);
    yield;
  }
  for (const path of Object.keys(fleet.render ?? {})) {
    if (/(^|\/)\.{0,2}(\/|$)|\\/.test(path)) {
      faults.error(["render", path], "no request can have this path", "write it as folder/name, with no first slash");
    }
  }
  for (const key of ["tls", "authorize"] as const) {
    if (!fleet[key]?.cert !== !fleet[key]?.key) faults.error([key], "cert and key go together", "give both or neither");
  }
  for (const cycle of templateCycles(fleet)) {
    const message = `inheritance cycle: ${cycle.join(" -> ")}`;
    faults.error(["templates", cycle[0], "extends"], message, "remove one of these links");
  }
  for (const cycle of profileCycles(fleet)) {
    const message = `profiles lead in a circle: ${cycle.join(" -> ")}`;
    faults.error(["profiles", cycle[0]], message, "remove one of these links; a submenu has its own way back");
  }
}

/** Gives the advice for a name that is not declared. */
function hinter(fleet: Fleet): (kind: Kind, name: string) => string | undefined {
  const hints = new Map<string, string>();
  let compared = 0;
  return (kind, name) => {
    const key = `${kind} ${name}`;
    if (!hints.has(key) && compared < MOST_COMPARED) {
      const declared = Object.keys(fleet[`${kind}s`] ?? {});
      compared += declared.length + 1;
      hints.set(key, suggest(name, declared));
    }
    return hints.get(key);
  };
}

function setsInstall(fleet: Fleet, settings: Settings | undefined, seen = new Set<Settings>()): boolean {
  if (!settings || seen.has(settings)) return false;
  seen.add(settings);
  return settings.install !== undefined ||
    listOf(settings.extends).some((name) => setsInstall(fleet, own(fleet.templates, name), seen));
}

function checkProfile(profile: Profile, path: Path, fleet: Fleet, faults: Faults): void {
  const given = (keys: readonly string[]): string[] => keys.filter((key) => key in profile);
  const { exactlyOneOf, atLeastOneOf } = typeOf(profile);
  if (exactlyOneOf.length > 0 && given(exactlyOneOf).length !== 1) {
    faults.error(path, `a ${profile.type} profile needs exactly one of ${exactlyOneOf.join(", ")}`);
  }
  if (atLeastOneOf.length > 0 && given(atLeastOneOf).length === 0) {
    faults.error(path, `a ${profile.type} profile needs ${atLeastOneOf.join(" or ")}`);
  }
  if (profile.type === "file" && profile.server && profile.name === undefined) {
    faults.error([...path, "server"], "server goes only with name");
  }
  if (given(ANSWER_KEYS).length > 1) {
    faults.error(path, `${given(ANSWER_KEYS).join(" and ")} exclude each other`, "keep one");
  }
  if (profile.type === "chain" && listOf(profile.url).length === 0) faults.error([...path, "url"], "the list is empty");
  for (const url of profile.type === "chain" ? listOf(profile.url) : []) {
    if (!/^(\w+:|\/|\{|\$\{)/.test(url)) {
      faults.error([...path, "url"], `${JSON.stringify(url)} has no scheme`, `did you mean "http://${url}"?`);
    }
  }
  if (profile.type !== "menu") return;
  const choices = profile.items.flatMap((item) => listOf(itemProfile(item)));
  if (choices.length === 0) faults.error([...path, "items"], "the menu has nothing to choose");
  if (profile.default !== undefined && !choices.includes(profile.default)) {
    faults.error(
      [...path, "default"],
      `${JSON.stringify(profile.default)} is not one of the menu's items`,
      suggest(profile.default, choices),
    );
  }
  if (profile.timeout !== undefined && profile.default === undefined) {
    faults.error([...path, "timeout"], "the menu does not say what boots when time runs out", "give it a default");
  }
  const needsLogin = profile.items.some(itemLogin);
  if (needsLogin && !fleet.logins?.users && !fleet.logins?.radius && !fleet.authorize?.loginUrl) {
    faults.error(
      [...path, "items"],
      "an item asks for a login, but nobody can log in",
      "add logins.users, logins.radius or authorize.loginUrl",
    );
  }
}
