import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { forEachPaced } from "../../../infra/pace.ts";
import type { State } from "../../../infra/store/mod.ts";
import { listOf } from "../../../infra/values.ts";
import type { Client } from "../../decide/client.ts";
import { decide } from "../../decide/decide.ts";
import { unattendedBy } from "../check/advice.ts";
import { clientsOf, networksInRules, type Situation, situationsOf, stranger } from "./situations.ts";
import type { Install } from "./types.ts";

export type Records = Pick<State, "get" | "all">;

export const UNDECLARED = "undeclared machines";
const MAC_ZEROS = "00:00:00:00:00:00";

type Risk = Pick<Install, "profile" | "repeats" | "when">;

/** Every machine that would run an installer under `after`, by the service's own decision. */
export async function installsOf(before: FleetIndex, after: FleetIndex, state: Records): Promise<Install[]> {
  const networks = [...networksInRules(before), ...networksInRules(after)];
  const risksOf = (index: FleetIndex, client: Client): Risk[] => {
    const risks: Risk[] = [];
    for (const [when, situation] of situationsOf(index, client, networks)) {
      for (const risk of risksIn(index, situation, state)) {
        if (!risks.some((other) => isAlike(other, risk) && !other.when)) {
          risks.push({ ...risk, when: when || undefined });
        }
      }
    }
    return risks;
  };
  const found = new Map<string, Install>();
  const examine = (machine: string, client: Client, unless: readonly Risk[] = []): void => {
    const risks = risksOf(after, client);
    // Judged by the card, so that a new MAC under an old name counts, and a new name for an old MAC does not.
    const earlier = risks.length > 0 ? risksOf(before, client) : [];
    for (const risk of risks) {
      const isNew = !earlier.some((old) => isAlike(old, risk) && (!old.when || old.when === risk.when));
      if (!isNew && unless.some((other) => isAlike(other, risk))) continue;
      const key = `${machine} ${risk.profile} ${risk.repeats} ${risk.when}`;
      if (isNew || !found.has(key)) found.set(key, { machine, ...risk, isNew });
    }
  };
  await forEachPaced(after.hosts(), ({ name, host }) => clientsOf(host).forEach((client) => examine(name, client)));
  examine(UNDECLARED, stranger());
  const common = risksOf(after, stranger());
  const isUndeclared = ({ mac, uuid }: Client): boolean => !after.hostWith(mac) && !after.hostWith(uuid);
  await forEachPaced(before.hosts(), ({ name, host }) => {
    for (const client of clientsOf(host).filter(isUndeclared)) {
      examine(`${client.mac || client.uuid} (was ${name})`, client, common);
    }
  });
  for (const mac of state.all("approval").keys()) {
    if (!after.hostWith(mac) && !before.hostWith(mac)) examine(mac, stranger(mac));
  }
  // The access lists shut the made-up stranger out, and may let these in.
  await forEachPaced([...after.allow ?? [], ...before.deny], (entry) => {
    const client = entry.length > MAC_ZEROS.length
      ? { ...stranger(), uuid: entry }
      : stranger(entry + MAC_ZEROS.slice(entry.length));
    if (isUndeclared(client) && !before.hostWith(entry)) {
      examine(entry.length < MAC_ZEROS.length ? `${entry}:*` : entry, client, common);
    }
  });
  return [...found.values()];
}

function risksIn(index: FleetIndex, { subject }: Situation, state: Records): Risk[] {
  const { settings } = subject;
  if (!settings.install && !settings.pxeMenu && subject.host && !unattendedBy(index, settings.profile)) return [];
  const decision = decide(index, subject, { state });
  const boot = decision.outcome === "boot" ? decision.boot : undefined;
  const timed = settings.pxeMenu?.timeout === undefined ? undefined : listOf(settings.pxeMenu.items)[0];
  // What follows an install counts too.
  const usual = decision.outcome === "pxe-menu" ? timed : boot?.step ? timed ?? settings.profile : boot?.name;
  const always = unattendedBy(index, usual);
  return [
    ...boot?.step ? [{ profile: boot.name, repeats: false }] : [],
    ...always ? [{ profile: always, repeats: true }] : [],
  ];
}

function isAlike(a: Risk, b: Risk): boolean {
  return a.profile === b.profile && a.repeats === b.repeats;
}
