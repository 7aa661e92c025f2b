import { printable } from "../../../mod/text/printable.ts";
import type { Change, FileDiff, Group, Install, Plan } from "./types.ts";

const SHOWN = { changes: 100, groups: 30, names: 12, installs: 500 } as const;
const SIGNS = { add: "+", change: "~", remove: "-" } as const;
const COLOURS: Readonly<Record<string, number>> = { "+": 32, "-": 31, "~": 33, "!": 31, "@": 2 };

/** Formats a plan for a terminal. Long lists are truncated, with a count of what is left out. */
export function formatPlan(plan: Plan, colour = false): string {
  const { fleet, templates, groups, hosts, omitted } = plan;
  const hiddenHosts = groups.slice(SHOWN.groups).reduce((sum, { count }) => sum + count, omitted.hosts);
  const hiddenChanges = omitted.changes + Math.max(0, fleet.length - SHOWN.changes);
  const sections = [
    fleet.length + templates.length === 0 ? [] : [
      "The fleet",
      ...indent(fleet.slice(0, SHOWN.changes).map(changeLine)),
      ...hiddenChanges > 0 ? [`  ... and ${hiddenChanges} more`] : [],
      ...indent(templates.flatMap(diffLines)),
    ],
    ...groups.slice(0, SHOWN.groups).map(groupLines),
    hiddenHosts > 0 ? [`... and ${hiddenHosts} more hosts; see one with --host NAME`] : [],
    [...installLines(plan.installs), ...erasureLines(plan.installs)],
    [
      plan.changed
        ? `Hosts: ${hosts.added} added, ${hosts.changed} changed, ${hosts.removed} removed, against ${
          plan.from ? `revision ${plan.from}` : "an empty state"
        }.`
        : `No changes: revision ${plan.from} is this fleet.`,
    ],
  ];
  const paint = (line: string): string => {
    const code = colour && COLOURS[line.trimStart()[0]];
    return code ? `\x1b[${code}m${printable(line)}\x1b[0m` : printable(line);
  };
  return sections.filter((lines) => lines.length > 0).map((lines) => lines.map(paint).join("\n")).join("\n\n");
}

function groupLines({ action, count, hosts, rendered, when, settings, uses, files }: Group): string[] {
  const shown = hosts.slice(0, SHOWN.names);
  const more = count > shown.length ? ` and ${count - shown.length} more` : "";
  const names = shown.map(({ name, identity }) => identity ? `${name} (${identity})` : name).join(", ") + more;
  const caveat = rendered < count ? `; ${rendered} were rendered, and the rest have the same change of settings` : "";
  return [
    `${SIGNS[action]} ${count > 1 ? `${count} hosts: ` : ""}${names}${when ? `, ${when}` : ""}`,
    ...indent([
      ...settings.map(changeLine),
      ...uses.length > 0 ? [`through ${uses.join(", ")}`] : [],
      ...count > 1 && files.length > 0 ? [`as rendered for ${hosts[0].name}${caveat}`] : [],
      ...files.flatMap(diffLines),
    ]),
  ];
}

function installLines(installs: readonly Install[]): string[] {
  const byWords = Map.groupBy(installs.toSorted((a, b) => Number(b.isNew) - Number(a.isNew)), (install) => {
    const { profile, isNew, repeats, when } = install;
    const what = repeats
      ? `${profile}, which can erase a disk, at EVERY network boot`
      : `${profile} at the next network boot`;
    return `${isNew ? "! Will install" : "Already due to install"} ${what}${when ? `, ${when}` : ""}`;
  });
  return [...byWords].map(([words, some]) => {
    const most = some[0].isNew ? SHOWN.installs : SHOWN.names;
    const more = some.length > most ? ` and ${some.length - most} more, which --json lists` : "";
    return `${words}: ${some.slice(0, most).map(({ machine }) => machine).join(", ")}${more}`;
  });
}

/** Says why each profile that is newly to run at every boot counts as erasing. */
export function erasureLines(installs: readonly Install[]): string[] {
  const lines = installs.filter(({ isNew, why }) => isNew && why).map(({ profile, why, hint }) =>
    `${profile} counts as erasing because ${why}${hint ? `; ${hint}` : ""}.`
  );
  return [...new Set(lines)].slice(0, SHOWN.groups);
}

function changeLine({ path, before, after }: Change): string {
  if (before === undefined) return `+ ${path} = ${after}`;
  return after === undefined ? `- ${path} = ${before}` : `~ ${path}: ${before} -> ${after}`;
}

function diffLines({ name, diff }: FileDiff): string[] {
  return [`${name}:`, ...indent(diff.replaceAll("\t", "  ").split("\n"))];
}

function indent(lines: readonly string[]): string[] {
  return lines.map((line) => `  ${line}`);
}
