import { parseIpv4 } from "../mod/net/ipv4.ts";
import { parseIpv6 } from "../mod/net/ipv6.ts";
import type { Compiled } from "./compiled.ts";
import { type HostTable, tabulate } from "./host_table.ts";
import { encodeOptions, type IndexedNetwork, type NetworkTable, tabulateNetworks } from "./network.ts";
import { atOnce } from "./pace.ts";
import type { DhcpOptions, Fleet, Host, Profile, Settings } from "./types/mod.ts";
import { listOf, own } from "./values.ts";

export interface NamedHost {
  readonly name: string;
  readonly host: Host;
}

/** Settings, and where in the fleet they were written. */
export interface Layer {
  /** The fleet's key that holds them; undefined for those at the top of the fleet. */
  readonly section?: "networks" | "profiles" | "templates" | "unknownHosts" | "rules" | "hosts";
  /** Their name in that section, or a rule's position. */
  readonly key?: string | number;
  /** The same in words, such as `template worker`. */
  readonly source: string;
  readonly settings: Settings;
}

/** One revision, indexed so that the cost of a request does not grow with the number of hosts, networks or profiles. */
export class FleetIndex {
  /** It has no `hosts` in an older revision that is kept packed. The methods find hosts in every revision. */
  readonly fleet: Fleet;
  readonly networks: readonly IndexedNetwork[];
  readonly profileNames: readonly string[];
  readonly hostCount: number;
  readonly allow?: ReadonlySet<string>;
  readonly deny: ReadonlySet<string>;
  readonly #hosts: HostTable;
  readonly #networks: NetworkTable;
  #profilePlaces: ReadonlyMap<string, number> | undefined;
  readonly #inherited = new Map<string, readonly Layer[]>();
  readonly #options = new WeakMap<DhcpOptions, readonly (readonly [number, Uint8Array | null])[]>();

  /** `revision` is 0 for a fleet that has not been stored. */
  constructor(
    readonly compiled: Compiled,
    readonly revision: number = 0,
    hosts: HostTable = atOnce(tabulate(compiled.fleet.hosts)),
    networks: NetworkTable = atOnce(tabulateNetworks(compiled.fleet.networks)),
  ) {
    const fleet = this.fleet = compiled.fleet;
    this.#networks = networks;
    this.networks = networks.all;
    this.profileNames = Object.keys(fleet.profiles ?? {});
    this.allow = fleet.access?.allow && new Set(fleet.access.allow);
    this.deny = new Set(fleet.access?.deny);
    this.hostCount = hosts.count;
    this.#hosts = hosts;
  }

  get hostNames(): readonly string[] {
    return this.#hosts.names;
  }

  /** How many hosts have no reserved address of one family, and so need one from a pool. */
  hostsWithout(key: "ip" | "ip6"): number {
    return this.hostCount - (this.#hosts.reserved?.[key] ?? 0);
  }

  hostNamed(name: string): NamedHost | undefined {
    const host = this.#hosts.named(name);
    return host && { name, host };
  }

  /** Finds a host by its MAC, UUID, IPv6 address or short serial number, or by its IPv4 address as a number. */
  hostWith(key: string | number | undefined): NamedHost | undefined {
    const name = key === undefined ? undefined : this.#hosts.ownerOf(key);
    return name === undefined ? undefined : { name, host: this.#hosts.named(name)! };
  }

  /** Finds a machine's declared host: by its MAC first, and then by its UUID. */
  hostOf({ mac, uuid }: { readonly mac: string; readonly uuid?: string }): NamedHost | undefined {
    return this.hostWith(mac) ?? this.hostWith(uuid);
  }

  *hosts(): Generator<NamedHost> {
    for (const name of this.hostNames) yield { name, host: this.#hosts.named(name)! };
  }

  profile(name: string): Profile | undefined {
    return own(this.fleet.profiles, name);
  }

  /** A profile's position in {@link profileNames}, which is how a ticket names it. */
  profilePlace(name: string): number | undefined {
    return (this.#profilePlaces ??= new Map(this.profileNames.map((name, place) => [name, place]))).get(name);
  }

  /** The network that contains an IPv4 or IPv6 address. */
  networkOf(address: string | number | bigint | undefined): IndexedNetwork | undefined {
    const parsed = typeof address === "string" ? parseIpv4(address) ?? parseIpv6(address) : address;
    if (parsed === undefined) return undefined;
    return typeof parsed === "number" ? this.#networks.ipv4.find(parsed) : this.#networks.ipv6.find(parsed);
  }

  /** A network and those that share its `link`, in the fleet's order. */
  networksBeside(network: IndexedNetwork): readonly IndexedNetwork[] {
    return this.#networks.links.get(network.settings.link) ?? [network];
  }

  /** The templates that `settings` inherits, lowest priority first. One that is inherited twice is listed only once. */
  inherited(settings: Settings): readonly Layer[] {
    if (!settings.extends) return [];
    const key = String(settings.extends);
    const known = this.#inherited.get(key);
    if (known) return known;
    const layers: Layer[] = [];
    const seen = new Set<string>();
    const add = (name: string): void => {
      const template = own(this.fleet.templates, name);
      if (!template || seen.has(name)) return;
      seen.add(name);
      listOf(template.extends).forEach(add);
      layers.push({ section: "templates", key: name, source: `template ${name}`, settings: template });
    };
    listOf(settings.extends).forEach(add);
    this.#inherited.set(key, layers);
    return layers;
  }

  encodedOptions(options: DhcpOptions): readonly (readonly [number, Uint8Array | null])[] {
    let encoded = this.#options.get(options);
    if (!encoded) this.#options.set(options, encoded = encodeOptions(options));
    return encoded;
  }
}
