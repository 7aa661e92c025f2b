// Which of the installs that a change starts are on machines that may hold data.
import type { FleetIndex, NamedHost } from "../../infra/fleet_index.ts";
import { forEachPaced, paced, type Steps } from "../../infra/pace.ts";
import type { Revisions, State } from "../../infra/store/mod.ts";
import { parseMac } from "../../mod/net/mac.ts";
import { parseUuid } from "../../mod/net/uuid.ts";
import { cardsOf } from "../decide/possible_boots.ts";
import { type Risk, Risks } from "../preview/plan/risks.ts";
import type { Install } from "../preview/plan/types.ts";
import type { LiveFleet } from "../state/live_fleet.ts";
import { idsOf, isIn } from "./hold.ts";

/** How long a host that has been dropped stays known. */
export const REMEMBERED_MS = 24 * 3600_000;
const REVISIONS_SEARCHED = 200;

type Records = Pick<State, "get" | "all">;

export interface KnownNeeds {
  readonly fleets: Pick<LiveFleet, "at">;
  readonly revisions: Pick<Revisions, "list">;
  readonly state: Records;
}

/**
 * A machine that the change names for the first time does not count, even if it has a lease or an approval, since that
 * is how machines are added. An install for undeclared machines as a class always counts, unless `isAsked`: then it
 * counts only if one such machine is known.
 */
export async function knownAmong(
  needs: KnownNeeds,
  { before, after, installs }: { before: FleetIndex; after: FleetIndex; installs: readonly Install[] },
  isAsked: boolean,
): Promise<string[]> {
  if (installs.length === 0) return [];
  const { state } = needs;
  const hosts = new KnownHosts(before, after, await fullestEarlier(needs, before), state);
  const [known, classes] = [new Set<string>(), new Set<string>()];
  await paced(function* (): Steps {
    for (const { machine } of installs) {
      const named = after.hostNamed(machine);
      if (named) {
        if (yield* hosts.isAtRisk(named)) known.add(machine);
      } else if (!parseMac(machine) && !parseUuid(machine)) classes.add(machine);
      else if (hasRecord(state, machine) || state.get("approval", machine) || before.deny.has(machine)) {
        known.add(machine);
      }
      yield;
    }
  }());
  const isClassKnown = classes.size > 0 && (!isAsked || await knowsUndeclared(before, after, state));
  return [...known, ...isClassKnown ? classes : []];
}

class KnownHosts {
  // Made on first use, since that takes time in a fleet with many rules.
  #risks: Risks | undefined;
  #oldRisks: Risks | undefined;
  #sinceEarlier: Risks | undefined;

  constructor(
    readonly before: FleetIndex,
    readonly after: FleetIndex,
    readonly earlier: FleetIndex | undefined,
    readonly state: Records,
  ) {}

  /** For a host on which the change starts an install. */
  *isAtRisk(named: NamedHost): Steps<boolean> {
    const { before, after, state } = this;
    const ids = idsOf(named);
    const added = ids.filter((id) => !before.hostWith(id));
    if (added.length === 0 || added.some((id) => hasRecord(state, id))) return true;
    if (yield* this.#returnsChanged(named, added)) return true;
    if (!isIn(before, named, after)) return false;
    const isOwn = (id: string): boolean => (before.hostWith(id)?.name ?? named.name) === named.name;
    return !ids.every(isOwn) || !(yield* this.#differsOnlyInCards(named));
  }

  /** A file that is written in bursts can lose a host in one load, and bring back half of its row in the next. */
  *#returnsChanged({ host }: NamedHost, added: readonly string[]): Steps<boolean> {
    const { earlier, after, state } = this;
    if (!earlier || !added.some((id) => earlier.hostWith(id))) return false;
    const risks = this.#sinceEarlier ??= new Risks(earlier, after, state);
    for (const client of cardsOf(host).filter((card) => earlier.hostOf(card))) {
      if ((yield* risks.of({ client, macPrefix: client.mac })).some(({ isNew }) => isNew)) return true;
    }
    return false;
  }

  /** Whether the host's new cards run only what its old ones did, as when a card is replaced or a MAC is corrected. */
  *#differsOnlyInCards({ name, host }: NamedHost): Steps<boolean> {
    const { before, after, state } = this;
    const oldRisks = this.#oldRisks ??= new Risks(before, before, state);
    yield;
    const risks = this.#risks ??= new Risks(before, after, state);
    const keyOf = ({ profile, repeats, when, why }: Risk): string => JSON.stringify([profile, repeats, when, why]);
    const had = new Set<string>();
    for (const client of cardsOf(before.hostNamed(name)!.host)) {
      for (const risk of yield* oldRisks.of({ client, macPrefix: client.mac })) had.add(keyOf(risk));
    }
    for (const card of cardsOf(host).flatMap((client) => risks.variantsOf(client))) {
      const isNewCard = !before.hostOf(card.client);
      const found = yield* risks.of(card);
      if (found.some((risk) => risk.isNew && !(isNewCard && had.has(keyOf(risk))))) return false;
    }
    return true;
  }
}

/** Of the revisions that were lately in force before `current`, the newest of those with the most hosts. */
async function fullestEarlier({ fleets, revisions }: KnownNeeds, current: FleetIndex): Promise<FleetIndex | undefined> {
  const newest = (await revisions.list(REVISIONS_SEARCHED)).filter(({ number }) => number <= current.revision);
  const recent = newest.slice(1).filter((_, successor) => Date.now() - newest[successor].time < REMEMBERED_MS);
  const [fullest] = recent.sort((a, b) => b.hosts - a.hosts);
  // An old revision that cannot be read must not keep every new host out.
  return fullest && await Promise.resolve(fleets.at(fullest.number)).catch(() => undefined);
}

function hasRecord(state: Records, id: string): boolean {
  return Boolean(state.get("install", `mac:${id}`) ?? state.get("install", `uuid:${id}`));
}

/** Whether `after` leaves a machine undeclared that is a host in `before`, or has a lease or an install record. */
async function knowsUndeclared(before: FleetIndex, after: FleetIndex, state: Records): Promise<boolean> {
  let isFound = false;
  await forEachPaced(before.hosts(), ({ host }) => {
    isFound ||= cardsOf(host).some((card) => !after.hostOf(card));
  });
  await forEachPaced(state.all("lease").values(), ({ client, uuid, conflict }) => {
    isFound ||= !conflict && !after.hostOf({ mac: client, uuid });
  });
  await forEachPaced(state.all("install").keys(), (key) => {
    const id = /^(?:mac|uuid):(.*)/.exec(key)?.[1];
    isFound ||= id !== undefined && !after.hostWith(id);
  });
  return isFound;
}
