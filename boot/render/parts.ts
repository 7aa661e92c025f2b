import type { BootFile, LinuxProfile, Profile, WindowsProfile } from "../../infra/types/mod.ts";
import type { PerArch } from "../../infra/types/values.ts";
import { forPlatform, listOf } from "../../infra/values.ts";
import type { Part } from "../media/part.ts";
import type { Visit } from "./visit.ts";

/** Ubuntu's initrd and UEFI both recognise an ISO by its file extension. */
export const MEDIA_NAME = "media.iso";

/**
 * The files of a profile that are the same for every machine of a platform, by their names in a boot's folder. The
 * first is the one that starts the profile running.
 */
export async function partsOf(visit: Visit, profile: Profile): Promise<Map<string, Part>> {
  const single = (files: PerArch<BootFile> | undefined, name?: string): Map<string, Part> => {
    const file = forPlatform(files, visit.platform);
    return new Map(file ? [[name ?? baseName(file), { file }]] : []);
  };
  // No default, so that a new type of profile does not compile until it is listed.
  switch (profile.type) {
    case "linux":
      return await linuxParts(visit, profile);
    case "windows":
      return await windowsParts(visit, profile);
    case "iso":
      return single(profile.file, "disk.iso");
    case "san":
      return single(profile.file, "disk.img");
    case "file":
      return single(profile.file);
    case "local":
    case "menu":
    case "chain":
    case "script":
      return new Map();
  }
}

export function initrdNames(parts: ReadonlyMap<string, Part>): string[] {
  return [...parts.keys()].filter((name) => name.startsWith("initrd"));
}

export function describePart({ file, inside }: Part): string {
  const name = typeof file === "string" ? file : baseName(file);
  return inside ? `${inside} in ${name}` : name;
}

export function baseName(file: BootFile): string {
  const path = typeof file === "string" ? file : new URL(file.url).pathname;
  return path.split("/").at(-1)!.replace(/[^\w.-]/g, "-") || "file";
}

async function linuxParts({ platform, files }: Visit, profile: LinuxProfile): Promise<Map<string, Part>> {
  const [kernel, iso, dtb] = [profile.kernel, profile.iso, profile.dtb].map((file) => forPlatform(file, platform));
  const parts = new Map<string, Part>();
  const initrds: Part[] = listOf(forPlatform(profile.initrd, platform)).map((file) => ({ file }));
  if (kernel) {
    parts.set("kernel", { file: kernel });
  } else if (iso) {
    const layout = await files.layout(iso, platform.arch);
    if (layout.layout === "windows") throw new Error("the ISO holds Windows; use a profile of type windows");
    if (layout.initrdProblem && initrds.length === 0) throw new Error(layout.initrdProblem);
    parts.set("kernel", { file: iso, inside: layout.kernel });
    if (!layout.initrdProblem) initrds.unshift(...layout.initrd.map((inside) => ({ file: iso, inside })));
  }
  initrds.forEach((part, place) => parts.set(place ? `initrd${place + 1}` : "initrd", part));
  if (dtb) parts.set("dtb", { file: dtb });
  for (const file of profile.tinyCore?.extensions ?? []) parts.set(`tce/${baseName(file)}`, { file });
  if (iso) parts.set(MEDIA_NAME, { file: iso });
  return parts;
}

async function windowsParts({ platform, files }: Visit, profile: WindowsProfile): Promise<Map<string, Part>> {
  const { wimboot, iso, wim, bcd, sdi } = profile;
  const layout = iso && await files.layout(iso, platform.arch);
  if (layout && layout.layout !== "windows") throw new Error(`the ISO holds ${layout.layout}, not Windows`);
  const parts = new Map<string, Part>([["wimboot", { file: wimboot }]]);
  const add = (name: string, file: BootFile | undefined, inside: string | undefined): void => {
    if (file || inside) parts.set(name, file ? { file } : { file: iso!, inside });
  };
  const found = layout || undefined;
  add("BCD", bcd, found?.initrd[0]);
  add("boot.sdi", sdi, found?.initrd[1]);
  add("boot.wim", wim, found?.kernel);
  return parts;
}
