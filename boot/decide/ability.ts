import { typeOf } from "../../infra/profile_types.ts";
import type { Loader, Profile } from "../../infra/types/mod.ts";
import { forPlatform, listOf, type Platform } from "../../infra/values.ts";
import type { Client } from "./client.ts";
import type { Effective } from "./subject.ts";

/** U-Boot reads PXELINUX's configuration itself, so it needs no loader, unless the host is to boot a signed image. */
export function loaderOf(settings: Effective, client: Pick<Client, "kind">): Loader {
  const loader = settings.loader ?? "ipxe";
  return client.kind === "uboot" && loader !== "uki" ? "pxelinux" : loader;
}

/** Why a machine of this platform cannot run the profile, if it cannot. */
export function platformObstacle(profile: Profile, platform: Platform): string | undefined {
  if (profile.arch && !listOf(profile.arch).includes(platform.arch)) {
    return `is for ${listOf(profile.arch).join(" and ")}, and this machine is ${platform.arch}`;
  }
  const values = typeOf(profile).perArch(profile);
  for (const key in values) {
    const value = values[key];
    if (value !== undefined && forPlatform(value, platform) === undefined) {
      return `has no ${key} for ${platform.firmware === "bios" && platform.arch === "x86_64" ? "bios" : platform.arch}`;
    }
  }
}

/** Why the loader cannot start the profile, if it cannot. */
export function loaderObstacle(profile: Profile, loader: Loader, settings: Effective): string | undefined {
  if (!typeOf(profile).loaders.includes(loader)) {
    return `is of type ${profile.type}, which the loader ${loader} cannot start`;
  }
  if (profile.type === "file" && (profile.container || profile.folder || profile.name === "")) {
    return "is for a board's own ROM, not for a loader";
  }
  if (settings.imgverify && loader !== "ipxe") {
    return `would go unverified: imgverify needs iPXE, and the loader is ${loader}`;
  }
  if (settings.imgverify && typeOf(profile).isDisk) return "is a disk, which imgverify cannot verify";
  if (settings.imgverify && "dtb" in profile) return "has a device tree, which imgverify cannot verify";
}
