import { ANSWER_KEYS } from "../../infra/profile.ts";
import type { LinuxProfile, TinyCore, WindowsProfile } from "../../infra/types/mod.ts";
import { forPlatform, listOf } from "../../infra/values.ts";
import { rest } from "../../mod/collections/turns.ts";
import { LayoutError } from "../../mod/iso/mod.ts";
import type { Boot } from "../decide/decide.ts";
import { oneLine } from "./escapes.ts";
import { type InstallContext, linuxAnswers, type Media, mediaArgs, windowsFiles } from "./installers/mod.ts";
import { joinArgs, renderArgs } from "./kernel_args.ts";
import { baseName, MEDIA_NAME } from "./parts.ts";
import { hostScope, networkScope, Scope } from "./scope.ts";
import type { Visit } from "./visit.ts";

/** A profile, rendered for one machine. */
export interface Launch {
  /** Kernel arguments, unquoted. */
  readonly args: readonly string[];
  /** Answer files and lists, by their names in the boot's folder. */
  readonly files: Readonly<Record<string, string>>;
}

/** The folder, within a boot's own, that shows the inside of the profile's ISO. */
export const TREE_NAME = "tree";
const TINY_CORE_LIST = "extensions.lst";

export async function launchOf(visit: Visit, boot: Boot): Promise<Launch> {
  const scope = new Scope(visit, boot);
  if (boot.profile.type === "linux") return await linuxLaunch(scope, boot.profile);
  return { args: [], files: boot.profile.type === "windows" ? await windowsLaunch(scope, boot.profile) : {} };
}

async function linuxLaunch(scope: Scope, profile: LinuxProfile): Promise<Launch> {
  const own = await renderArgs(scope, [...listOf(profile.args), ...listOf(scope.visit.subject.settings.args)]);
  const key = ANSWER_KEYS.find((key) => profile[key]);
  const media = profile.iso ? await mediaOf(scope, profile) : undefined;
  const launches: Launch[] = [];
  if (media) launches.push({ args: mediaArgs(media, key !== undefined), files: {} });
  if (key) {
    const settings = await scope.resolve(profile[key]);
    // Writing an answer file takes some milliseconds.
    const pause = rest();
    if (pause) await pause;
    launches.push(await linuxAnswers({ [key]: settings }, installContext(scope, media)));
  }
  if (profile.nfsRoot) launches.push({ args: nfsArgs(await scope.render(profile.nfsRoot, oneLine), own), files: {} });
  if (profile.tinyCore) launches.push(await tinyCoreLaunch(scope, profile.tinyCore));
  if (launches.length === 0) return { args: own, files: {} };
  // If the operator gives an `ip=` argument, do not add ours.
  const added = launches.flatMap(({ args }) => args).filter((word) =>
    word !== "ip=dhcp" || !own.some((arg) => arg.startsWith("ip="))
  );
  return { args: joinArgs(own, [...new Set(added)]), files: Object.assign({}, ...launches.map(({ files }) => files)) };
}

async function windowsLaunch(scope: Scope, { share, unattend }: WindowsProfile): Promise<Record<string, string>> {
  return await windowsFiles(await scope.resolve({ share, unattend }), installContext(scope, undefined));
}

async function mediaOf({ visit, boot }: Scope, profile: LinuxProfile): Promise<Media | undefined> {
  const iso = forPlatform(profile.iso, visit.platform)!;
  // With a kernel of its own, a profile may use an ISO that we do not recognise.
  const found = await visit.files.layout(iso, visit.platform.arch).catch((error) => {
    if (!profile.kernel || !(error instanceof LayoutError)) throw error;
  });
  return found
    ? {
      layout: found.layout,
      hasPackages: found.hasPackages,
      treeUrl: visit.systemUrl(boot, [TREE_NAME, found.tree].filter(Boolean).join("/")),
      isoUrl: visit.systemUrl(boot, MEDIA_NAME),
    }
    : undefined;
}

function installContext(scope: Scope, media: Media | undefined): InstallContext {
  const { visit, boot } = scope;
  const network = networkScope(visit.subject);
  return {
    host: { ...hostScope(visit), ip: reservedHere(visit) },
    network: network?.netmask ? { ...network, prefix: network.prefix!, netmask: network.netmask } : undefined,
    ...visit.platform,
    doneUrl: visit.systemUrl(boot, "done"),
    media,
    fileUrl: (name) => visit.systemUrl(boot, name),
    renderTemplate: (path, escape) => scope.renderFile(path, escape),
  };
}

/**
 * The address for a static configuration: only the host's reserved one, and only on its own network. A pool address
 * would later go to another machine, and an address from another network could not reach this network's router.
 */
function reservedHere({ index, subject: { host, network } }: Visit): string | undefined {
  return index.networkOf(host?.ip) === network ? host?.ip : undefined;
}

/** The kernel and Debian's initramfs read these, and dracut takes them too. */
function nfsArgs(root: string, own: readonly string[]): string[] {
  return [...(own.some((arg) => arg.startsWith("root=")) ? [] : ["root=/dev/nfs"]), `nfsroot=${root}`, "ip=dhcp"];
}

/** Tiny Core takes `host/path` with no scheme, and fetches each line of the list relative to that server's root. */
async function tinyCoreLaunch(scope: Scope, { extensions, via = "http", ...mounts }: TinyCore): Promise<Launch> {
  const args: string[] = [];
  for (const [key, value] of Object.entries(mounts)) args.push(`${key}=${await scope.render(value, oneLine)}`);
  if (!extensions) return { args, files: {} };
  const { visit, boot } = scope;
  const list = `${visit.origin(via).replace(/^\w+:\/\//, "")}/${visit.folder(boot)}/${TINY_CORE_LIST}`;
  const line = (path: string): string => {
    if (visit.files.needsLogin(path)) return `${visit.folder(boot)}/tce/${baseName(path)}`;
    return via === "http" ? `static/${encodeURI(path)}` : oneLine(path);
  };
  const lines = extensions.map((path) => `${line(path)}\n`);
  return { args: [`${via}list=${list}`, ...args], files: { [TINY_CORE_LIST]: lines.join("") } };
}
