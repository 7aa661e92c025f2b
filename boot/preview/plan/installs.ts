import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { forEachPaced } from "../../../infra/pace.ts";
import { unattendedBy } from "../../../infra/profile.ts";
import type { State } from "../../../infra/store/mod.ts";
import { listOf } from "../../../infra/values.ts";
import type { Client } from "../../decide/client.ts";
import { decide } from "../../decide/decide.ts";
import { bootsOfCard, cardsOf, networksInRules, undeclaredClient, wholeMac } from "../../decide/possible_boots.ts";
import type { Subject } from "../../decide/subject.ts";
import type { Install } from "./types.ts";

export type Records = Pick<State, "get" | "all">;

export const UNDECLARED = "undeclared machines";
const MAC_LENGTH = 17;

type Risk = Pick<Install, "profile" | "repeats" | "when">;

/** Every machine that would run an installer under `after`, according to the service's own `decide`. */
export async function installsOf(before: FleetIndex, after: FleetIndex, state: Records): Promise<Install[]> {
  const listing = { networks: [...networksInRules(before), ...networksInRules(after)] };
  const risksOf = (index: FleetIndex, client: Client): Risk[] => {
    const risks: Risk[] = [];
    for (const { when, subject } of bootsOfCard(index, client, listing)) {
      for (const risk of risksIn(index, subject, state)) {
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
    // Compare by MAC, not by name: a host with a new MAC is a new install, and a renamed host is not.
    const earlier = risks.length > 0 ? risksOf(before, client) : [];
    for (const risk of risks) {
      const isNew = !earlier.some((old) => isAlike(old, risk) && (!old.when || old.when === risk.when));
      if (!isNew && unless.some((other) => isAlike(other, risk))) continue;
      const key = `${machine} ${risk.profile} ${risk.repeats} ${risk.when}`;
      if (isNew || !found.has(key)) found.set(key, { machine, ...risk, isNew });
    }
  };
  await forEachPaced(after.hosts(), ({ name, host }) => cardsOf(host).forEach((client) => examine(name, client)));
  examine(UNDECLARED, undeclaredClient());
  const common = risksOf(after, undeclaredClient());
  const isUndeclared = ({ mac, uuid }: Client): boolean => !after.hostWith(mac) && !after.hostWith(uuid);
  await forEachPaced(before.hosts(), ({ name, host }) => {
    for (const client of cardsOf(host).filter(isUndeclared)) {
      examine(`${client.mac || client.uuid} (was ${name})`, client, common);
    }
  });
  for (const mac of state.all("approval").keys()) {
    if (!after.hostWith(mac) && !before.hostWith(mac)) examine(mac, undeclaredClient(mac));
  }
  // The access lists may refuse the made-up MAC used above, so also try each machine that they may newly admit.
  await forEachPaced([...after.allow ?? [], ...before.deny], (entry) => {
    const client = entry.length > MAC_LENGTH
      ? { ...undeclaredClient(), uuid: entry }
      : undeclaredClient(wholeMac(entry));
    if (isUndeclared(client) && !before.hostWith(entry)) {
      examine(entry.length < MAC_LENGTH ? `${entry}:*` : entry, client, common);
    }
  });
  return [...found.values()];
}

function risksIn(index: FleetIndex, subject: Subject, state: Records): Risk[] {
  const { settings } = subject;
  if (!settings.install && !settings.pxeMenu && subject.host && !unattendedBy(index, settings.profile)) return [];
  const decision = decide(index, subject, { state });
  const boot = decision.outcome === "boot" ? decision.boot : undefined;
  const timed = settings.pxeMenu?.timeout === undefined ? undefined : listOf(settings.pxeMenu.items)[0];
  // Also look at what the machine boots once its install has finished.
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
