import { isUrl, rootOf } from "../../../infra/compiled.ts";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { WindowsProfile, WindowsShare } from "../../../infra/types/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import { type PossibleBoot, reachableProfiles, undeclaredClient } from "../../decide/possible_boots.ts";
import { identify } from "../../decide/subject.ts";
import { smbConf, type SmbShare, smbShareOf } from "../../render/installers/smb.ts";
import { Scope } from "../../render/scope.ts";
import { isTemplate } from "../../render/templates.ts";
import type { Visit } from "../../render/visit.ts";
import { Preview } from "../preview.ts";
import { bootsToExport, Warnings } from "./boots.ts";
import type { Exported } from "./exported.ts";

/** A Windows profile whose share names a folder. */
interface Sharing {
  readonly name: string;
  readonly profile: WindowsProfile;
  readonly written: Pick<WindowsShare, "path" | "user"> & { readonly folder: string };
}

/**
 * An smb.conf with the share of each Windows profile that names a folder, rendered for each machine that can reach it.
 * A share that fails for a host's usual boot is an error. One that fails for another boot is left out with a warning.
 */
export async function smbFile(index: FleetIndex): Promise<Exported> {
  const preview = new Preview();
  const visitOf = ({ subject }: Pick<PossibleBoot, "subject">): Visit => preview.visit(index, subject).withoutSecrets();
  const shares: SmbShare[] = [];
  const optional: [Sharing, PossibleBoot][] = [];
  for (const sharing of sharingProfiles(index)) {
    if (!Object.values(sharing.written).some((text) => text && isTemplate(text))) {
      shares.push(await shareOf(index, sharing));
      continue;
    }
    const count = shares.length;
    let hasHost = false;
    for (const boot of bootsToExport(index)) {
      if (!reachableProfiles(index, boot.subject.settings).includes(sharing.name)) continue;
      hasHost ||= boot.subject.host !== undefined;
      if (boot.subject.host && !boot.when) shares.push(await shareOf(index, sharing, visitOf(boot)));
      else optional.push([sharing, boot]);
    }
    if (shares.length > count) continue;
    // No host usually boots it, so render it with the variables that every machine has.
    try {
      const subject = identify(index, undeclaredClient(""), index.networks[0]);
      shares.push(await shareOf(index, sharing, visitOf({ subject })));
    } catch (error) {
      if (!hasHost) throw error;
    }
  }

  const warnings = new Warnings();
  const byName = Map.groupBy(shares, ({ name }) => name.toLowerCase());
  for (const [sharing, boot] of optional) {
    try {
      const share = await shareOf(index, sharing, visitOf(boot).with({ isAnonymous: !boot.subject.host }));
      const sameName = byName.get(share.name.toLowerCase()) ?? [];
      if (sameName.some(({ folder, user }) => folder === share.folder && user === share.user)) continue;
      // This throws if smb.conf cannot hold the share, or if its name is taken for another folder.
      smbConf([...sameName.slice(0, 1), share]);
      byName.set(share.name.toLowerCase(), [...sameName, share]);
    } catch (error) {
      const forAny = `the share of profile ${sharing.name} cannot be exported without knowing the machine`;
      warnings.leftOut(boot, boot.subject.host ? messageOf(error) : forAny);
    }
  }
  if (byName.size + warnings.size === 0) warnings.add("no windows profile has a share.folder");
  return { text: smbConf([...byName.values()].flat()), warnings: [...warnings] };
}

function sharingProfiles({ fleet }: FleetIndex): Sharing[] {
  return Object.entries(fleet.profiles ?? {}).flatMap(([name, profile]) => {
    if (profile.type !== "windows" || profile.share?.folder === undefined) return [];
    const { path, user, folder } = profile.share;
    return [{ name, profile, written: { path, user, folder } }];
  });
}

/** Without a visit, the share is taken as it is written. */
async function shareOf(index: FleetIndex, { name, profile, written }: Sharing, visit?: Visit): Promise<SmbShare> {
  const root = rootOf(index.compiled);
  try {
    const share = visit ? await new Scope(visit, { name, profile }).resolve(written) : written;
    if (isUrl(root) && !share.folder.startsWith("/")) {
      throw new Error("root is a URL, so share.folder must be an absolute path");
    }
    return smbShareOf(share, root)!;
  } catch (error) {
    throw new Error(`profile ${name}: ${messageOf(error)}`, { cause: error });
  }
}
