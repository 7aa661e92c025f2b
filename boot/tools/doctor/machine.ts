import { accessSync, constants, existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { otherOwner } from "../../../infra/store/owner.ts";
import { LinkSocket, listInterfaces, type NetworkInterface } from "../../../mod/socket/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import { suggest } from "../../../mod/text/suggest.ts";
import { type LoaderRole, packagedLoader } from "../../media/catalog.ts";
import { isLoaderEmbedded } from "../../media/embedded.ts";
import { routable } from "../../serve/link.ts";
import { about, type Finding } from "./finding.ts";

const LOADERS: readonly (readonly [title: string, role: LoaderRole, firmware: "bios" | "uefi"])[] = [
  ["iPXE for BIOS", "ipxe", "bios"],
  ["iPXE for UEFI", "ipxe", "uefi"],
  ["the stub of signed images", "stub", "uefi"],
  ["shim", "shim", "uefi"],
  ["GRUB", "grub", "uefi"],
  ["PXELINUX", "pxelinux", "bios"],
];

/** Returns those of the named interfaces that exist. */
export function* checkInterfaces(names: readonly string[], index?: FleetIndex): Generator<Finding, NetworkInterface[]> {
  const finding = about("interface");
  const present = listInterfaces();
  if (names.length === 0) {
    const choices = present.map((link) => `${link.name} (${routable(link).join(", ") || "no address"})`).join(", ");
    yield finding("warning", `no port was checked; name one of these with --interface: ${choices}`);
  }
  for (const name of names) {
    const link = present.find((each) => each.name === name);
    const addresses = link ? routable(link) : [];
    const network = addresses.map((address) => index?.networkOf(address)).find(Boolean);
    const has = `${name} is up with ${addresses.join(", ")}`;
    if (!link) {
      const near = suggest(name, present.map((each) => each.name));
      yield finding("fault", `there is no interface named ${JSON.stringify(name)}; ${near}`);
    } else if (!link.up) yield finding("fault", `${name} is down; run: ip link set ${name} up`);
    else if (addresses.length === 0) yield finding("fault", `${name} has no address; give it a fixed one`);
    else if (index && !network) {
      yield finding("warning", `${has}, which no network of the fleet holds, so DHCP will answer only relays there`);
    } else yield finding("ok", network ? `${has}, on the network ${network.name}` : has);
  }
  return present.filter(({ name }) => names.includes(name));
}

/** Checks for CAP_NET_RAW. `checkPorts` covers CAP_NET_BIND_SERVICE, by opening each port. */
export function* checkPrivileges(links: readonly NetworkInterface[]): Generator<Finding> {
  const finding = about("privileges");
  const link = links.find(({ mac }) => mac);
  if (!link) return;
  try {
    new LinkSocket(link.name).close();
    yield finding("ok", "may open raw sockets, to probe for address conflicts and reach machines with no address");
  } catch (error) {
    const cause = error instanceof Deno.errors.PermissionDenied ? "run as root, or with CAP_NET_RAW" : messageOf(error);
    yield finding("warning", `cannot open a raw socket, so address conflicts may go unseen; ${cause}`);
  }
}

export function checkState(stateDir: string): Finding {
  const finding = about("state");
  const dir = resolve(stateDir);
  let nearest = dir;
  while (!existsSync(nearest)) nearest = dirname(nearest);
  try {
    if (!Deno.statSync(nearest).isDirectory) return finding("fault", `${nearest} is not a folder; choose another`);
    // Skipped for root, because Deno's `access` looks only at the mode bits and would refuse root too.
    if (Deno.uid() !== 0) accessSync(nearest, constants.W_OK | constants.X_OK);
    const owner = otherOwner(dir);
    if (owner) return finding("warning", `${dir} belongs to user ${owner}; serve as that user, not as root`);
  } catch {
    return finding("fault", `this user cannot write to ${nearest}; run as its owner, or choose another --state`);
  }
  return finding("ok", nearest === dir ? `${dir} is writable` : `${dir} will be made on first use`);
}

/** With a fleet, missing loaders are not listed here: the fleet's check has named those that it needs. */
export function* findLoaders(hasFleet: boolean): Generator<Finding> {
  const finding = about("loaders");
  const loaders = LOADERS.map(([title, role, firmware]) => {
    const { package: name, paths } = packagedLoader(role, { arch: "x86_64", firmware })!;
    return { title, name, isThere: paths.some((path) => existsSync(path) || isLoaderEmbedded(path)) };
  });
  const found = loaders.filter(({ isThere }) => isThere).map(({ title }) => title);
  if (found.length > 0) yield finding("ok", `found ${found.join(", ")}`);
  for (const { title, name, isThere } of hasFleet ? [] : loaders) {
    if (!isThere) yield finding("warning", `${title} is missing; to use it, install the package ${name}`);
  }
}
