import { Buffer } from "node:buffer";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import { listOf } from "../../../infra/values.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import type { Client } from "../../decide/client.ts";
import { identify } from "../../decide/subject.ts";
import type { Visit } from "../../render/visit.ts";
import { Preview } from "../preview.ts";
import type { Exported } from "./exported.ts";
import { type Mount, mountsOf } from "./mounts.ts";

/** What `--server` calls the machine that Bootloom runs on. */
const SELF = "self";
/** A rule may give a host other settings by how it boots. */
const WAYS: readonly Pick<Client, "kind" | "archCode">[] = [
  { kind: "uefi", archCode: 7 },
  { kind: "bios", archCode: 0 },
  { kind: "bootp" },
  { kind: "dhcp" },
];

interface Grant extends Mount {
  /** An address or a subnet. */
  readonly client: string;
}

/**
 * Lines for /etc/exports. A host with a reserved address may write to its folders. Any other machine is known only by
 * its subnet, which gets to read.
 */
export function exportsFile(index: FleetIndex, servers?: readonly string[]): Exported {
  const warnings = new Set<string>();
  const byServer = Map.groupBy(grantsOf(index, warnings), ({ server }) => server ?? SELF);
  const known = [...byServer.keys()].join(", ");
  const unknown = servers?.find((server) => !byServer.has(server));
  if (unknown !== undefined) throw new Error(`nothing is mounted from ${unknown}; the servers are: ${known || "none"}`);
  if (byServer.size + warnings.size === 0) warnings.add("no machine has a rootPath, nfsRoot or nfsmount on NFS");
  if (!servers && byServer.size > 1) warnings.add(`the folders lie on ${known}; write each one's file with --server`);
  const lines = ["# Written by bootloom export exports."];
  for (const [server, grants] of byServer) {
    if (servers && !servers.includes(server)) continue;
    lines.push("", `# On ${server === SELF ? "the machine that runs Bootloom" : server}`);
    for (const [path, same] of Map.groupBy(grants, ({ path }) => path)) {
      const clients = [...Map.groupBy(same, ({ client }) => client)].map(([client, own]) =>
        `${client}(${own.every(({ isReadOnly }) => isReadOnly) ? "ro" : "rw"},sync,no_root_squash,no_subtree_check)`
      );
      lines.push(`${escapePath(path)} ${clients.join(" ")}`);
    }
  }
  return { text: `${lines.join("\n")}\n`, warnings: [...warnings] };
}

function* grantsOf(index: FleetIndex, warnings: Set<string>): Generator<Grant> {
  const preview = new Preview();
  const mounts = (who: string, visit: Visit): Mount[] => {
    try {
      return mountsOf(visit.withoutSecrets()).filter(({ path }) => {
        // An empty variable gives this too, and the line would hand out the server's whole disk.
        if (path === "/") warnings.add(`${who} mounts /, which is left out; export that one by hand if it is meant`);
        return path !== "/";
      });
    } catch (error) {
      const reason = visit.parts.isAnonymous ? "the path cannot be known before the machine is" : messageOf(error);
      warnings.add(`${who} is left out: ${reason}`);
      return [];
    }
  };
  function* toSubnet(who: string, visit: Visit, { settings }: IndexedNetwork): Generator<Grant> {
    for (const mount of mounts(who, visit)) {
      if (!mount.isReadOnly) warnings.add(`${who} has no reserved address, so its subnet gets ${mount.path} read-only`);
      for (const client of [...listOf(settings.subnet), ...listOf(settings.subnet6)]) {
        yield { ...mount, client, isReadOnly: true };
      }
    }
  }

  const hasRules = index.fleet.rules?.some(({ hosts = "unknown" }) => hosts !== "unknown");
  for (const { name, host } of index.hosts()) {
    const addresses = [...listOf(host.ip), ...listOf(host.ip6)];
    for (const way of hasRules ? WAYS : WAYS.slice(0, 1)) {
      const client = { ...way, mac: listOf(host.mac)[0] ?? "", uuid: host.uuid };
      const visitOn = (network?: IndexedNetwork): Visit => preview.visit(index, identify(index, client, network));
      for (const network of addresses.length > 0 ? [] : index.networks) {
        yield* toSubnet(`host ${name}`, visitOn(network).with({ address: undefined }), network);
      }
      for (const address of addresses) {
        const visit = visitOn(index.networkOf(address)).with({ address });
        for (const mount of mounts(`host ${name}`, visit)) yield { ...mount, client: address };
      }
    }
  }
  const stranger = { ...WAYS[0], mac: "" };
  for (const network of index.networks) {
    const rules = (index.fleet.rules ?? []).flatMap(({ hosts, match, ignore }, place) =>
      hosts !== "declared" && !ignore && listOf(match.network ?? network.name).includes(network.name) ? [[place]] : []
    );
    for (const matched of [...(index.fleet.unknownHosts?.ignore ? [] : [[]]), ...rules]) {
      const visit = preview.visit(index, identify(index, stranger, network, matched));
      yield* toSubnet("an undeclared machine", visit.with({ isAnonymous: true }), network);
    }
  }
}

/** exports(5) takes any byte as three octal digits. */
function escapePath(path: string): string {
  return path.replace(
    /[^\w/.+@=~-]/gu,
    (character) => [...Buffer.from(character)].map((byte) => `\\${byte.toString(8).padStart(3, "0")}`).join(""),
  );
}
