// Indexes the rules by the networks that they name, so that a machine is compared only with those that can match it.
import type { FleetIndex } from "../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../infra/network.ts";
import { listOf } from "../../infra/values.ts";
import { perIndex } from "./per_index.ts";

/** Rules are given by their positions. `anywhere` has those whose match has no `network`. */
export const rulesByNetwork = perIndex(({ fleet: { rules = [] } }) => {
  const anywhere: number[] = [];
  const naming = new Map<string, number[]>();
  rules.forEach(({ match: { network } }, place) => {
    if (network === undefined) anywhere.push(place);
    for (const name of new Set(listOf(network))) naming.get(name)?.push(place) ?? naming.set(name, [place]);
  });
  return { anywhere, naming, merged: new Map<string, readonly number[]>() };
});

/** The positions, in order, of the rules that may match on a network. */
export function rulesOn(index: FleetIndex, network: IndexedNetwork | undefined): readonly number[] {
  const { anywhere, naming, merged } = rulesByNetwork(index);
  const own = network && naming.get(network.name);
  if (!own) return anywhere;
  let all = merged.get(network.name);
  if (!all) merged.set(network.name, all = [...anywhere, ...own].sort((a, b) => a - b));
  return all;
}
