import { ipv4 } from "../mod/net/ipv4.ts";
import type { Steps } from "./pace.ts";
import type { Fleet, Host } from "./types/mod.ts";
import { listOf, own } from "./values.ts";

export type Hosts = NonNullable<Fleet["hosts"]>;

/** The part of a fleet's index that grows with its hosts. */
export interface HostTable {
  readonly names: readonly string[];
  readonly count: number;
  /** How many hosts have a reserved address. A packed table does not count them, since DHCP never answers from one. */
  readonly reserved?: { readonly ip: number; readonly ip6: number };
  named(name: string): Host | undefined;
  /** The name of the host that has one of {@link keysOf}. */
  ownerOf(key: string | number): string | undefined;
}

const NAMES = new WeakMap<Hosts, readonly string[]>();

/**
 * The names of `hosts`, which must not gain or lose a host afterwards. They are cached because V8 sorts the keys of a
 * large object each time that they are listed, and cannot be interrupted meanwhile.
 */
export function namesOf(hosts: Hosts): readonly string[] {
  return NAMES.get(hosts) ?? noteNames(hosts, Object.keys(hosts));
}

/** For code that has built `hosts` one at a time, so that {@link namesOf} never has to list them. */
export function noteNames(hosts: Hosts, names: readonly string[]): readonly string[] {
  NAMES.set(hosts, names);
  return names;
}

/** What a host is found by. These cannot be mistaken for each other, so one map can hold them all. */
export function keysOf({ mac, uuid, ip, ip6, serial }: Host): (string | number | undefined)[] {
  return [...listOf(mac), uuid, ip && ipv4(ip), ip6, serial?.slice(-8)];
}

export function* tabulate(hosts: Hosts = {}): Steps<HostTable> {
  const names = namesOf(hosts);
  const owners = new Map<string | number, string>();
  const reserved = { ip: 0, ip6: 0 };
  for (const name of names) {
    const host = hosts[name];
    for (const key of keysOf(host)) if (key) owners.set(key, name);
    if (host.ip) reserved.ip++;
    if (host.ip6) reserved.ip6++;
    yield;
  }
  return { names, count: names.length, reserved, named: (name) => own(hosts, name), ownerOf: (key) => owners.get(key) };
}

/** Replaces each unchanged host with the equal object in `known`, so that two revisions share it in memory. */
export function* shareHosts(hosts: Record<string, Host>, known: Hosts): Steps {
  for (const name of namesOf(hosts)) {
    const old = own(known, name);
    if (old && JSON.stringify(old) === JSON.stringify(hosts[name])) hosts[name] = old;
    yield;
  }
}
