import { erasureByArgs } from "../../../infra/erasure.ts";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { forEachPaced, type Steps } from "../../../infra/pace.ts";
import { isUnattended } from "../../../infra/profile.ts";
import type { State } from "../../../infra/store/mod.ts";
import type { Settings } from "../../../infra/types/mod.ts";
import { listOf } from "../../../infra/values.ts";
import type { Client } from "../../decide/client.ts";
import { recordOfName } from "../../decide/install.ts";
import { cardsOf, undeclaredClient, wholeMac } from "../../decide/possible_boots.ts";
import { type Card, type Risk, Risks } from "./risks.ts";
import type { Install } from "./types.ts";

export type Records = Pick<State, "get" | "all">;

export const UNDECLARED = "undeclared machines";
const MAC_LENGTH = 17;

/**
 * Every machine that would run an installer under `after`, according to the service's own `decide`. It is quick for a
 * fleet that has no installer at all.
 */
export async function installsOf(before: FleetIndex, after: FleetIndex, state: Records): Promise<Install[]> {
  const found: Install[] = [];
  // Among many rules one step can be long, so the clock is read after each.
  await forEachPaced(findInstalls(before, after, state, found), () => {});
  return found;
}

function* findInstalls(before: FleetIndex, after: FleetIndex, state: Records, found: Install[]): Steps {
  if (!(yield* canInstall(after))) return;
  const risks = new Risks(before, after, state);
  /** Lists a machine's risks, each once. Those that are among `unless` and are not new are left out. */
  function* examine(machine: string, cards: readonly Card[], unless: readonly Risk[] = []): Steps {
    const own = new Map<string, Install>();
    for (const card of cards) {
      for (const risk of yield* risks.of(card)) {
        if (!risk.isNew && unless.some(({ profile }) => profile === risk.profile)) continue;
        const key = `${risk.profile} ${risk.repeats} ${risk.when}`;
        const isNew = risk.isNew || !risk.repeats && takesInstalledName(before, after, state, machine, card.client);
        if (isNew || !own.has(key)) own.set(key, { machine, ...risk, isNew });
      }
    }
    found.push(...own.values());
    yield;
  }
  // Compare by card, not by name: a host with a new MAC is a new install, and a renamed host is not.
  const variantsOf = (client: Client): Card[] => risks.variantsOf(client);
  for (const { name, host } of after.hosts()) yield* examine(name, cardsOf(host).flatMap(variantsOf));
  const firstUndeclared = found.length;
  yield* examine(UNDECLARED, [{ client: undeclaredClient(), macPrefix: "" }]);
  const common = found.slice(firstUndeclared);
  for (const { name, host } of before.hosts()) {
    for (const client of cardsOf(host).filter(({ mac }) => !after.hostWith(mac))) {
      const cards = variantsOf(client).filter((card) => !after.hostOf(card.client));
      if (cards.length > 0) yield* examine(`${client.mac || client.uuid} (was ${name})`, cards, common);
    }
    yield;
  }
  for (const id of state.all("approval").keys()) {
    if (!after.hostWith(id) && !before.hostWith(id)) yield* examine(id, [cardOf(id, "")]);
    yield;
  }
  // The access lists may refuse the made-up MAC used above, so also try each machine that they may newly admit.
  for (const entries of [after.allow ?? [], before.deny]) {
    for (const entry of entries) {
      const card = cardOf(entry, undeclaredClient().mac);
      const isListed = entries === before.deny && after.allow?.has(entry) || state.get("approval", entry);
      if (!isListed && !after.hostOf(card.client) && !before.hostWith(entry)) {
        yield* examine(entry.length < MAC_LENGTH ? `${entry}:*` : entry, [card], common);
      }
      yield;
    }
  }
}

/** Such a card may have been put into the installed machine, so its own unfinished install needs consent again. */
function takesInstalledName(
  before: FleetIndex,
  after: FleetIndex,
  state: Records,
  name: string,
  card: Client,
): boolean {
  return before.hostOf(card)?.name !== name && recordOfName(state, name, after)?.finished === true;
}

/** An undeclared machine that is known by a MAC, the start of one, or a UUID. With a UUID it is given `mac`. */
function cardOf(id: string, mac: string): Card {
  return id.includes("-")
    ? { client: { ...undeclaredClient(mac), uuid: id }, macPrefix: "" }
    : { client: undeclaredClient(wholeMac(id)), macPrefix: id };
}

/** A quick test that saves working out the boots of every host. */
function* canInstall(index: FleetIndex): Steps<boolean> {
  const { profiles = {}, templates = {}, rules = [], unknownHosts = {} } = index.fleet;
  const can = ({ install, args }: Settings): boolean => Boolean(install || args && erasureByArgs(listOf(args)));
  for (const profile of Object.values(profiles)) {
    if (isUnattended(profile)) return true;
    yield;
  }
  for (const settings of [...Object.values(templates), ...rules, unknownHosts]) {
    if (can(settings)) return true;
    yield;
  }
  for (const { host } of index.hosts()) {
    if (can(host)) return true;
    yield;
  }
  return false;
}
