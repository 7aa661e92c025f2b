import { formatIpv4, formatSubnet, inSubnet, ipv4, type Subnet, subnetOf } from "../../mod/net/ipv4.ts";
import type { Network } from "../types/mod.ts";
import type { Context } from "./context.ts";
import { type Draft, isEmpty, type NetworkDraft, type Range, toSettings, type Values, type Writable } from "./draft.ts";
import { type Place, quoted, SourceError } from "./source.ts";

const OWN_KEYS = [["routers", "router"], ["domain-name-servers", "dns"], ["ntp-servers", "ntp"], [
  "domain-name",
  "domain",
]] as const;

/** Options that stay in each network, even when all networks have the same value. */
export function belongsToNetwork(key: string): boolean {
  return [...OWN_KEYS.map(([option]) => option), "subnet-mask", "host-name"].includes(key.slice("option ".length));
}

export function prefixOf(mask: string, place: Place): number {
  const prefix = Math.clz32(~ipv4(mask));
  if (subnetOf(0, prefix).mask !== ipv4(mask)) throw new SourceError(place, `${quoted(mask)} is not a subnet mask`);
  return prefix;
}

export function findNetwork(draft: Draft, address: number): NetworkDraft | undefined {
  return draft.networks.find(({ subnet }) => inSubnet(subnet, address));
}

export function addNetwork(draft: Draft, subnet: Subnet, inferred?: string): NetworkDraft {
  const network = { name: `net-${formatSubnet(subnet).replace("/", "-")}`, subnet, ranges: [], settings: {}, inferred };
  draft.networks.push(network);
  return network;
}

/**
 * The network that holds the addresses `first` to `last`. A new one gets `prefix`, or else the subnet from `--subnet`,
 * or else is guessed and marked.
 */
export function networkFor(
  draft: Draft,
  context: Context,
  { first, last, place }: Range,
  prefix?: number,
): NetworkDraft {
  const found = findNetwork(draft, first);
  if (found) return found;
  const hinted = context.hints.subnets?.find((subnet) => inSubnet(subnet, first));
  let length = prefix ?? hinted?.prefix ?? Math.min(24, Math.clz32(first ^ last));
  const wanted = length;
  while (draft.networks.some(({ subnet }) => inSubnet(subnetOf(first, length), subnet.base))) length++;
  const subnet = subnetOf(first, length);
  if (length === wanted && (prefix !== undefined || hinted)) return addNetwork(draft, subnet);
  const why = `the subnet ${formatSubnet(subnet)} is inferred from ${formatIpv4(first)}; if it is wrong, pass --subnet`;
  context.note(place, why);
  return addNetwork(draft, subnet, why);
}

export function single(address: string, place: Place): Range {
  return { first: ipv4(address), last: ipv4(address), place };
}

export function toNetwork(network: NetworkDraft, values: Values, context: Context): Network {
  const { subnet } = network;
  const pools = poolsOf(network, context);
  const result: Writable<Network> = { subnet: formatSubnet(subnet) };
  if (pools.length) result.pool = pools.length === 1 ? pools[0] : pools;
  const { leaseTime, options: all = {} } = toSettings(values);
  const options = { ...all };
  if (options["subnet-mask"] === formatIpv4(subnet.mask)) delete options["subnet-mask"];
  for (const [option, key] of OWN_KEYS) {
    const value = options[option];
    if (value === null) delete options[option];
    if (typeof value !== "string" && !Array.isArray(value)) continue;
    // `check` reports a router outside the subnet as a mistake, unless it is given as a plain option.
    if (key === "router" && ![value].flat().every((router) => inSubnet(subnet, ipv4(String(router))))) continue;
    result[key] = value as string;
    delete options[option];
  }
  Object.assign(result, leaseTime && { leaseTime }, network.settings, !isEmpty(options) && { options });
  if (network.inferred) context.marks.set(result, network.inferred);
  return result;
}

/** The ranges in order, joined where they touch, and without addresses that no machine can have. */
function poolsOf({ subnet, ranges }: NetworkDraft, context: Context): [string, string][] {
  const pools: [number, number][] = [];
  for (const range of ranges.toSorted((a, b) => a.first - b.first)) {
    const first = Math.max(range.first, subnet.base + 1);
    const last = Math.min(range.last, subnet.broadcast - 1);
    if (first !== range.first || last !== range.last) {
      const now = first > last ? "is left out" : `is now ${formatIpv4(first)} to ${formatIpv4(last)}`;
      context.note(range.place, `the range ${now}: the rest is not usable in ${formatSubnet(subnet)}`);
    }
    if (first > last) continue;
    const previous = pools.at(-1);
    if (previous && first <= previous[1] + 1) previous[1] = Math.max(previous[1], last);
    else pools.push([first, last]);
  }
  return pools.map(([first, last]) => [formatIpv4(first), formatIpv4(last)]);
}
