import { dirname, normalize } from "node:path/posix";
import { allPlatforms, listOf } from "../../../infra/values.ts";
import { reachableProfiles } from "../../decide/possible_boots.ts";
import { oneLine } from "../../render/escapes.ts";
import { Scope } from "../../render/scope.ts";
import type { Visit } from "../../render/visit.ts";

/** A folder that a machine will ask an NFS server for. */
export interface Mount {
  /** Undefined for the machine that Bootloom runs on. */
  readonly server?: string;
  readonly path: string;
  readonly isReadOnly: boolean;
}

/** `/path`, `server:/path`, `nfs:server:/path` or `nfs://server/path`, then options after a comma or a colon. */
const LOCATION =
  /^(?:nfs:\/\/(?<inUrl>[^/]+)|(?:nfs4?:)?(?:(?<named>[\w.-]+|\[[^\]]+\]):(?!\/\/))?)(?<path>\/[^,:]*)(?<options>.*)$/;

/** Everything that a machine may mount, whichever of its profiles it boots. */
export async function mountsOf(visit: Visit): Promise<Mount[]> {
  const { index, subject: { settings } } = visit;
  const boots = reachableProfiles(index, settings).map((name) => ({ name, profile: index.profile(name)! }));
  const mounts: Mount[] = [];
  for (const boot of boots.length > 0 ? boots : [undefined]) mounts.push(...await mountsIn(new Scope(visit, boot)));
  return mounts;
}

async function mountsIn(scope: Scope): Promise<Mount[]> {
  const { settings } = scope.visit.subject;
  const profile = scope.boot?.profile;
  const nextServer = profile?.type === "file" ? profile.server : undefined;
  const read = async (template: string | undefined): Promise<Mount[]> =>
    template ? parseMount(await scope.render(template, oneLine), nextServer) : [];
  // When FreeBSD is given a web server, its root path is a path on that server and not on NFS.
  const mounts = listOf(settings.quirks).includes("www-server") ? [] : await read(settings.rootPath);
  if (profile?.type === "linux") {
    // The kernel puts the machine's address in place of %s.
    const nfsRoot = profile.nfsRoot?.replace(/%s(?![^{]*\}\})/, "{{ host.ip }}");
    for (const template of [nfsRoot, profile.tinyCore?.nfsmount]) {
      const found = await read(template);
      if (template && found.length === 0) {
        throw new Error(`${JSON.stringify(await scope.render(template, oneLine))} is neither /path nor server:/path`);
      }
      mounts.push(...found);
    }
  }
  if (profile?.type !== "file") return mounts;
  // A bare path could be a TFTP file name, so only a boot file that names its server counts.
  for (const name of allPlatforms<string>(profile.name).filter((name) => !name.startsWith("/"))) {
    for (const mount of await read(name)) mounts.push({ ...mount, path: dirname(mount.path), isReadOnly: true });
  }
  return mounts;
}

/** Empty for a location that is not on NFS, such as an iSCSI target. */
function parseMount(text: string, nextServer: string | undefined): Mount[] {
  const { inUrl, named, path, options } = LOCATION.exec(text)?.groups ?? {};
  if (!path || named === "tftp") return [];
  return [{
    server: inUrl?.replace(/:\d+$/, "") ?? named ?? nextServer,
    path: normalize(path).replace(/(?<=.)\/$/, ""),
    isReadOnly: options.split(/[,:]/).includes("ro"),
  }];
}
