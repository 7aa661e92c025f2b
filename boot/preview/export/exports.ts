import { Buffer } from "node:buffer";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import { listOf } from "../../../infra/values.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import type { PossibleBoot } from "../../decide/possible_boots.ts";
import type { Visit } from "../../render/visit.ts";
import { Preview } from "../preview.ts";
import { bootsToExport, describeMachine, Warnings } from "./boots.ts";
import type { Exported } from "./exported.ts";
import { type Mount, mountsOf } from "./mounts.ts";

/** What `--server` calls the machine that Bootloom runs on. */
const SELF = "self";

interface Grant extends Mount {
  /** An address or a subnet. */
  readonly client: string;
}

/**
 * Lines for /etc/exports. A host with a reserved address may write to its folders. For any other machine, the folders
 * are exported read-only to its whole subnet.
 */
export async function exportsFile(index: FleetIndex, servers?: readonly string[]): Promise<Exported> {
  const warnings = new Warnings();
  const byServer = Map.groupBy(await Array.fromAsync(grantsOf(index, warnings)), ({ server }) => server ?? SELF);
  const known = [...byServer.keys()].join(", ");
  const unknown = servers?.find((server) => !byServer.has(server));
  if (unknown !== undefined) throw new Error(`nothing is mounted from ${unknown}; the servers are: ${known || "none"}`);
  if (byServer.size + warnings.size === 0) warnings.add("no machine has a rootPath, nfsRoot or nfsmount on NFS");
  if (!servers && byServer.size > 1) {
    warnings.add(`the folders are on several servers (${known}); write a file for each with --server`);
  }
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

async function* grantsOf(index: FleetIndex, warnings: Warnings): AsyncGenerator<Grant> {
  const preview = new Preview();
  const mounts = async (boot: PossibleBoot, visit: Visit): Promise<Mount[]> => {
    const who = describeMachine(boot);
    try {
      return (await mountsOf(visit.withoutSecrets())).filter(({ path }) => {
        // An empty variable can produce this path, and exporting it would share the server's whole disk.
        if (path === "/") warnings.add(`${who} mounts /, which is left out; export that one by hand if it is meant`);
        return path !== "/";
      });
    } catch (error) {
      const reason = visit.parts.isAnonymous ? "its path depends on which machine it is" : messageOf(error);
      warnings.leftOut(boot, reason);
      return [];
    }
  };
  async function* toSubnet(boot: PossibleBoot, visit: Visit, { settings }: IndexedNetwork): AsyncGenerator<Grant> {
    for (const mount of await mounts(boot, visit)) {
      if (!mount.isReadOnly) {
        warnings.add(`${describeMachine(boot)} has no reserved address, so its subnet gets ${mount.path} read-only`);
      }
      for (const client of [...listOf(settings.subnet), ...listOf(settings.subnet6)]) {
        yield { ...mount, client, isReadOnly: true };
      }
    }
  }

  for (const boot of bootsToExport(index)) {
    const { host, network } = boot.subject;
    if (!network) continue;
    const visit = preview.visit(index, boot.subject);
    const addresses = [...listOf(host?.ip), ...listOf(host?.ip6)];
    if (addresses.length === 0) {
      yield* toSubnet(boot, visit.with(host ? { address: undefined } : { isAnonymous: true }), network);
    }
    for (const address of addresses.filter((address) => index.networkOf(address) === network)) {
      for (const mount of await mounts(boot, visit.with({ address }))) yield { ...mount, client: address };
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
