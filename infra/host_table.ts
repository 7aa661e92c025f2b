import { ipv4 } from "../mod/net/ipv4.ts";
import type { Steps } from "./pace.ts";
import type { Fleet, Host } from "./types/mod.ts";
import { listOf, own } from "./values.ts";

export type Hosts = NonNullable<Fleet["hosts"]>;

/** The part of a fleet's index that grows with its hosts. */
export interface HostTable {
  /** Cached, because V8 sorts the keys of a large object each time that they are listed. */
  readonly names: readonly string[];
  /** MACs, UUIDs, IPv6 addresses and serial numbers cannot be mistaken for each other, so one map holds them. */
  readonly owners: ReadonlyMap<string | number, string>;
}

export function* tabulate(hosts: Hosts = {}): Steps<HostTable> {
  const names = Object.keys(hosts);
  const owners = new Map<string | number, string>();
  for (const name of names) {
    const { mac, uuid, ip, ip6, serial } = hosts[name];
    for (const key of [...listOf(mac), uuid, ip && ipv4(ip), ip6, serial?.slice(-8)]) {
      if (key) owners.set(key, name);
    }
    yield;
  }
  return { names, owners };
}

/** Replaces each unchanged host with the equal object in `known`, so that two revisions share it in memory. */
export function* shareHosts(hosts: Record<string, Host>, known: Hosts): Steps {
  for (const name of Object.keys(hosts)) {
    const old = own(known, name);
    if (old && JSON.stringify(old) === JSON.stringify(hosts[name])) hosts[name] = old;
    yield;
  }
}
