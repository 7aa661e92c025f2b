import { Refusal } from "../../decide/refusal.ts";
import type { LoaderRole } from "../../media/catalog.ts";
import { LOCAL_NAME } from "../../render/handoff.ts";
import { efiSuffix } from "../../render/loaders/grub.ts";
import { ipxeAutoexec } from "../../render/loaders/ipxe.ts";
import type { Visit } from "../../render/visit.ts";
import { textFile } from "./generated.ts";
import type { Served } from "./request.ts";

/** Loaders look for these in the folder that they were loaded from, and carry on without them. */
const OPTIONAL =
  /^(autoexec\.ipxe|revocations(_\w+)?\.efi|shim_certificate(_\d+)?\.efi|.*\.lst|pxelinux\.cfg\/.*|grub\.cfg-.*)$/;

const PXELINUX_MODULE = /^[\w-]+\.(c32|e32|e64)$/;

export function isOptionalFile(path: string): boolean {
  return OPTIONAL.test(path);
}

/** The loader, or a file that it needs, for a name in a boot's folder. Only the machine's own loader is served. */
export async function loaderFile(visit: Visit, name: string): Promise<Served | undefined> {
  if (name === LOCAL_NAME) {
    throw new Refusal(404, "it is to boot its own disk, and this missing file makes the firmware move on to it", true);
  }
  if (name === "autoexec.ipxe" && visit.loader === "ipxe" && visit.client.mac) {
    return textFile(ipxeAutoexec(visit), "iPXE's first script");
  }
  const isModule = visit.loader === "pxelinux" && PXELINUX_MODULE.test(name);
  if (isModule) {
    return {
      content: await visit.files.loader(await visit.files.locateModule(name, visit.platform)),
      what: "a PXELINUX module",
    };
  }
  const found = locate(visit, name);
  if (!found) return undefined;
  const [what, role] = found;
  const file = await visit.files.locateLoader(role, visit.platform);
  return { content: await visit.files.loader(file), what, milestone: "loader-sent" };
}

function locate(visit: Visit, name: string): [what: string, role: LoaderRole] | undefined {
  const { loader } = visit;
  const suffix = efiSuffix(visit);
  if (loader === "ipxe") {
    if (name === "ipxe.pxe") return ["iPXE", "ipxeNative"];
    return name === "ipxe.efi" || name === "undionly.kpxe" ? ["iPXE", "ipxe"] : undefined;
  }
  if (loader === "pxelinux") {
    const isLoader = name === "pxelinux.0" || name === "syslinux.efi";
    return isLoader ? ["PXELINUX", "pxelinux"] : undefined;
  }
  if (name === `shim${suffix}.efi`) return ["shim", "shim"];
  if (name === `mm${suffix}.efi`) {
    return ["MokManager, as shim does not trust what it loaded", "mokManager"];
  }
  if (loader === "grub" && (name === `grub${suffix}.efi` || name === "grub.0")) {
    return ["GRUB", "grub"];
  }
}
