import type { IndexedNetwork } from "../../../infra/network.ts";

export const NETWORKS_PER_MACHINE = 16;

/**
 * The networks in the order in which a check tries them. The first of each kind come first, so that trying only
 * {@link NETWORKS_PER_MACHINE} of them still finds a template that needs a variable or a setting which some lack.
 */
export function variedFirst(networks: readonly IndexedNetwork[]): readonly IndexedNetwork[] {
  if (networks.length <= NETWORKS_PER_MACHINE) return networks;
  const kinds = [...Map.groupBy(networks, kindOf).values()];
  return [...kinds.map(([first]) => first), ...kinds.flatMap((same) => same.slice(1))];
}

function kindOf({ settings }: IndexedNetwork): string {
  const { mode, httpBoot, vars = {} } = settings;
  return [mode, httpBoot, Object.keys(settings).sort(), Object.keys(vars).sort()].join("|");
}
