import { isUrl, rootOf } from "../../../infra/compiled.ts";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { listOf } from "../../../infra/values.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import type { Client } from "../../decide/client.ts";
import { identify } from "../../decide/subject.ts";
import { smbConf, smbShareOf } from "../../render/installers/mod.ts";
import { Scope } from "../../render/scope.ts";
import { isTemplate } from "../../render/templates.ts";
import type { Visit } from "../../render/visit.ts";
import { Preview } from "../preview.ts";
import { bootsOf } from "./boots.ts";
import type { Exported } from "./exported.ts";

/** An smb.conf with the share of each Windows profile that names a folder, as each machine will be told it. */
export function smbFile(index: FleetIndex): Exported {
  const root = rootOf(index.compiled);
  const shares = Object.entries(index.fleet.profiles ?? {}).flatMap(([name, profile]) => {
    if (profile.type !== "windows" || profile.share?.folder === undefined) return [];
    const { path, user, folder } = profile.share;
    const written = { path, user, folder };
    try {
      const rendered = [path, user ?? "", folder].some(isTemplate)
        ? visitsTo(index, name).map((visit) => new Scope(visit, { name, profile }).resolve(written))
        : [written];
      return rendered.flatMap((share) => {
        if (isUrl(root) && !share.folder.startsWith("/")) {
          throw new Error("root is a URL, so share.folder must be an absolute path");
        }
        return smbShareOf(share, root) ?? [];
      });
    } catch (error) {
      throw new Error(`profile ${name}: ${messageOf(error)}`, { cause: error });
    }
  });
  return { text: smbConf(shares), warnings: shares.length > 0 ? [] : ["no windows profile has a share.folder"] };
}

/** The hosts that can reach a profile, or else a machine that is not declared. */
function visitsTo(index: FleetIndex, profile: string): Visit[] {
  const preview = new Preview();
  const visitOf = (id: Pick<Client, "mac" | "uuid">): Visit => {
    const client = { ...id, kind: "uefi" } as const;
    const network = index.networkOf(index.hostOf(id)?.host.ip) ?? index.networks[0];
    return preview.visit(index, identify(index, client, network)).withoutSecrets();
  };
  const hosts = [...index.hosts().map(({ host }) => visitOf({ mac: listOf(host.mac)[0] ?? "", uuid: host.uuid }))]
    .filter((visit) => bootsOf(visit).some(({ name }) => name === profile));
  return hosts.length > 0 ? hosts : [visitOf({ mac: "" })];
}
