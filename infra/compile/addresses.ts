import { formatIpv4, formatSubnet, inSubnet, ipv4, isUsable } from "../../mod/net/ipv4.ts";
import { inSubnet6, ipv6 } from "../../mod/net/ipv6.ts";
import { isPlaceholderUuid } from "../../mod/net/uuid.ts";
import type { Faults, Path } from "../fault.ts";
import { type IndexedNetwork, type NetworkTable, tabulateNetworks } from "../network.ts";
import type { Steps } from "../pace.ts";
import type { Fleet, Host } from "../types/mod.ts";
import { listOf } from "../values.ts";

/**
 * Checks subnets and pools, and that no two hosts share an identity or an address. Faults of the kind "this address is
 * outside its subnet" go to `outside`, so that the caller can drop them when a subnet could not be read.
 */
export function* checkAddresses(fleet: Fleet, hostNames: readonly string[], faults: Faults, outside: Faults): Steps {
  const networks = yield* tabulateNetworks(fleet.networks);
  for (const network of networks.all) {
    checkNetwork(network, faults, outside);
    checkOverlap(network, "subnet", network.subnet && networks.ipv4.find(network.subnet.base), faults);
    checkOverlap(network, "subnet6", network.subnet6 && networks.ipv6.find(network.subnet6.base), faults);
    yield;
  }
  const subnets = networks.all.flatMap(({ subnet }) => subnet ?? []).slice(0, 5).map(formatSubnet).join(", ");
  const hint = subnets ? `use an address in ${subnets}, or declare its network` : "declare its network";
  const owners = new Map<string, string>();
  for (const name of hostNames) {
    const host = fleet.hosts![name];
    const claim = (key: string, what: string, value: string | undefined): void => {
      if (value === undefined) return;
      const owner = owners.get(value);
      if (owner === undefined) owners.set(value, name);
      else if (owner === name) faults.error(["hosts", name, key], `${value} is listed twice`, "keep one");
      else {
        const message = `duplicate ${what}: ${value} also belongs to host ${owner}`;
        faults.error(["hosts", name, key], message, "give each host its own");
      }
    };
    for (const mac of listOf(host.mac)) claim("mac", "MAC address", mac);
    claim("uuid", "UUID", host.uuid);
    claim("ip", "address", host.ip);
    claim("ip6", "address", host.ip6);
    claim("serial", "serial number", host.serial?.slice(-8));
    checkHost(name, host, networks, hint, faults, outside);
    yield;
  }
}

function checkHost(
  name: string,
  host: Host,
  networks: NetworkTable,
  outsideHint: string,
  faults: Faults,
  outside: Faults,
): void {
  if (listOf(host.mac).length === 0 && !host.uuid) {
    faults.error(["hosts", name], "nothing identifies this host", "give it a mac or a uuid");
  }
  if (host.uuid && isPlaceholderUuid(host.uuid)) {
    faults.error(["hosts", name, "uuid"], "many boards share this UUID", "identify the host by mac");
  }
  if (host.ip6 && !networks.ipv6.find(ipv6(host.ip6))) {
    outside.error(
      ["hosts", name, "ip6"],
      `${host.ip6} is outside every network's subnet6`,
      "correct it, or declare its network",
    );
  }
  if (!host.ip) return;
  const path = ["hosts", name, "ip"];
  const address = ipv4(host.ip);
  const network = networks.ipv4.find(address);
  if (!network) return outside.error(path, `${host.ip} is outside every network's subnet`, outsideHint);
  if (!isUsable(network.subnet!, address)) {
    faults.error(path, `${host.ip} is the subnet's network or broadcast address`, "choose another");
  } else if (listOf(network.settings.router).includes(host.ip)) {
    faults.warn(
      path,
      `${host.ip} is also the router of network ${network.name}`,
      "choose another, unless this host is the router",
    );
  }
}

/** `outermost` has the widest subnet around this network's. The fault is on whichever of the two is declared later. */
function checkOverlap(
  network: IndexedNetwork,
  key: "subnet" | "subnet6",
  outermost: IndexedNetwork | undefined,
  faults: Faults,
): void {
  if (!outermost || outermost === network) return;
  const [earlier, later] = network.place < outermost.place ? [network, outermost] : [outermost, network];
  const message = `${later.settings[key]} overlaps network ${earlier.name}`;
  faults.error(["networks", later.name, key], message, "make the subnets distinct");
}

function checkNetwork(network: IndexedNetwork, faults: Faults, outside: Faults): void {
  const { name, settings, subnet, subnet6, pools } = network;
  const at = (key: string): Path => ["networks", name, key];
  if (!subnet && !subnet6) {
    faults.error(["networks", name], "the network has no subnet", 'give one, such as "192.0.2.0/24"');
  }
  if (subnet && formatSubnet(subnet) !== settings.subnet) {
    faults.error(at("subnet"), `${settings.subnet} has host bits set`, `did you mean "${formatSubnet(subnet)}"?`);
  }
  for (const key of settings.mode === "proxy" ? ["pool", "pool6"] as const : []) {
    if (settings[key]) faults.error(at(key), "a proxy hands out no addresses", 'remove the pool, or mode: "proxy"');
  }
  pools.forEach(({ first, last }, index) => {
    const range = `${formatIpv4(first)} to ${formatIpv4(last)}`;
    if (first > last) faults.error(at("pool"), `${range} ends before it starts`, "swap the two addresses");
    else if (!subnet || !inSubnet(subnet, first) || !inSubnet(subnet, last)) {
      outside.error(at("pool"), `${range} is outside the subnet`, `keep it within ${settings.subnet ?? "a subnet"}`);
    } else if (pools.slice(0, index).some((other) => first <= other.last && other.first <= last)) {
      faults.error(at("pool"), `${range} overlaps another of the network's pools`, "join them");
    }
  });
  for (const key of ["serverAddress", "dns", "ntp"] as const) {
    const own = listOf(settings[key]).find((address) => /^(127|0)\./.test(address));
    if (own && !settings.subnet?.startsWith("127.")) {
      faults.warn(
        at(key),
        `${own} is a local address, so each machine would take it to mean itself`,
        "give the server's address on the network",
      );
    }
  }
  for (const router of listOf(settings.router)) {
    if (subnet && !inSubnet(subnet, ipv4(router))) {
      outside.error(
        at("router"),
        `${router} is outside the subnet`,
        `machines reach only a router in ${settings.subnet}`,
      );
    }
  }
  const [first6, last6] = (settings.pool6 ?? []).map(ipv6);
  if (settings.pool6 && (!subnet6 || first6 > last6 || !inSubnet6(subnet6, first6) || !inSubnet6(subnet6, last6))) {
    faults.error(
      at("pool6"),
      "the pool must lie inside subnet6, with its lower address first",
      "correct one or the other",
    );
  }
}
