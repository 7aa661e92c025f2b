import { isUrl, rootOf } from "../../infra/compiled.ts";
import type { FleetIndex } from "../../infra/fleet_index.ts";
import { smbConf, smbShareOf } from "../installers/mod.ts";

export { exportsFile } from "./exports.ts";
export { hostsFile } from "./hosts.ts";

/** A configuration file for one of the system's own servers. */
export interface Exported {
  readonly text: string;
  /** What the file leaves out, and why. */
  readonly warnings: readonly string[];
}

export function smbFile({ fleet, compiled }: FleetIndex): Exported {
  const root = rootOf(compiled);
  const shares = Object.entries(fleet.profiles ?? {}).flatMap(([name, profile]) => {
    if (profile.type !== "windows" || profile.share?.folder === undefined) return [];
    if (isUrl(root) && !profile.share.folder.startsWith("/")) {
      throw new Error(`profile ${name}: root is a URL, so share.folder must be an absolute path`);
    }
    return smbShareOf(profile.share, root) ?? [];
  });
  return { text: smbConf(shares), warnings: shares.length > 0 ? [] : ["no windows profile has a share.folder"] };
}
