import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { whyIgnored } from "../../decide/decide.ts";
import {
  assumesIdentity,
  bootsOfCard,
  bootsOfHost,
  type Listing,
  type PossibleBoot,
  rulesThatSet,
  undeclaredClient,
} from "../../decide/possible_boots.ts";

/** The possible boots that an export must provide for: each host's, and then those of undeclared machines. */
export function* bootsToExport(index: FleetIndex): Generator<PossibleBoot> {
  const rules = rulesThatSet(index, ["profile", "install", "pxeMenu", "rootPath", "quirks", "vars"]);
  const listing: Listing = { rules, networks: "all" };
  for (const { host } of index.hosts()) {
    // An export grants access, so what a rule gives to one MAC or UUID must not go to every host that might have it.
    yield* bootsOfHost(index, host, { ...listing, everyClient: true }).filter((boot) => !assumesIdentity(index, boot));
  }
  // A rule that sets nothing still lets in a machine that `unknownHosts` would ignore, so all rules are tried.
  yield* bootsOfCard(index, undeclaredClient(""), { networks: "all" }).filter(({ subject }) => !whyIgnored(subject));
}

export function describeMachine({ subject }: PossibleBoot): string {
  return subject.host ? `host ${subject.name}` : "an undeclared machine";
}

/** The warnings of an export. A machine that is left out for one reason in several of its boots is named once. */
export class Warnings extends Set<string> {
  readonly #leftOut = new Set<string>();

  leftOut(boot: PossibleBoot, reason: string): void {
    const who = describeMachine(boot);
    if (this.#leftOut.has(`${who} ${reason}`)) return;
    this.#leftOut.add(`${who} ${reason}`);
    this.add(`${who} is left out${boot.when && ` ${boot.when}`}: ${reason}`);
  }
}
