import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { Host } from "../../../infra/types/mod.ts";
import { bootsOfHost, cardsOf, networksOf, type PossibleBoot, undecidedRules } from "../../decide/possible_boots.ts";
import { hostClient, standIn } from "./stand_ins.ts";

export const HOSTS_PER_RULE = 20;

/**
 * Picks which of a host's boots, besides the usual one, are worth rendering. Each card that matches other rules is. A
 * rule that any host may match is tried on a few hosts that are set up differently, so that the work does not
 * grow with hosts times rules.
 */
export class OtherBoots {
  /** For each rule, the setups of the hosts that it has been tried on. */
  readonly #tried = new Map<number, Set<string>>();

  constructor(readonly index: FleetIndex) {}

  of(host: Host): PossibleBoot[] {
    const { index } = this;
    const [cards, networks] = [cardsOf(host), networksOf(index, host)];
    const { extends: templates, profile, install, loader, vars = {} } = host;
    const setup = [networks[0]?.name, templates, profile, install, loader, Object.keys(vars)].join("|");
    const rules = undecidedRules(index, host).filter((rule) => this.#takeTurn(rule, setup));
    if (rules.length === 0 && cards.length === 1 && !host.ip6) return [];

    // For a host with no `ip`, a network counts only through the rules that name it.
    const keyOf = ({ subject }: PossibleBoot): string => `${subject.rules} ${host.ip && subject.network?.name}`;
    const seen = new Set([keyOf(standIn(index, hostClient(index, cards[0]), networks[0]))]);
    return bootsOfHost(index, host, { rules, rulesOnce: true }).flatMap(
      ({ subject: { client, network }, when, rule }) => {
        const boot = standIn(index, { ...client, mac: hostClient(index, client).mac }, network, rule);
        if (seen.has(keyOf(boot))) return [];
        seen.add(keyOf(boot));
        return [{ ...boot, when }];
      },
    );
  }

  #takeTurn(rule: number, setup: string): boolean {
    const setups = this.#tried.get(rule) ?? new Set();
    if (setups.size >= HOSTS_PER_RULE || setups.has(setup)) return false;
    this.#tried.set(rule, setups.add(setup));
    return true;
  }
}
