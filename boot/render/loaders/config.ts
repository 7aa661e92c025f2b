import type { Loader } from "../../../infra/types/mod.ts";
import { loaderObstacle, platformObstacle } from "../../decide/ability.ts";
import type { Boot } from "../../decide/decide.ts";
import { Refusal } from "../../decide/refusal.ts";
import type { Visit } from "../visit.ts";
import { GRUB_CONFIG, grubConfig, grubRedirect } from "./grub.ts";
import { IPXE_SCRIPT, ipxeRedirect, ipxeScript } from "./ipxe.ts";
import { PXELINUX_CONFIG, pxelinuxConfig, pxelinuxRedirect } from "./pxelinux.ts";

/** The loaders that read a script or a configuration. */
export type Dialect = Exclude<Loader, "uki">;

interface DialectInfo {
  /** In a boot's folder. */
  readonly name: string;
  render(visit: Visit, boot: Boot, isNested: boolean): Promise<string>;
  /** A configuration that only leads on to the one in the boot's folder. */
  redirect(visit: Visit): string;
}

export const DIALECTS: Readonly<Record<Dialect, DialectInfo>> = {
  ipxe: { name: IPXE_SCRIPT, render: ipxeScript, redirect: ipxeRedirect },
  grub: { name: GRUB_CONFIG, render: grubConfig, redirect: grubRedirect },
  pxelinux: { name: PXELINUX_CONFIG, render: pxelinuxConfig, redirect: pxelinuxRedirect },
};

/** Why this machine, with its loader, cannot boot the profile, if it cannot. */
export function whyNot(visit: Visit, { name, profile }: Boot): string | undefined {
  const obstacle = platformObstacle(profile, visit.platform) ??
    loaderObstacle(profile, visit.loader, visit.subject.settings);
  return obstacle && `profile ${name} ${obstacle}`;
}

/** The script or configuration of the machine's loader. A request for another loader's is refused. */
export function configOf(visit: Visit, boot: Boot, dialect: Dialect, isNested = false): Promise<string> {
  if (visit.loader !== dialect) {
    throw new Refusal(
      visit.loader === "uki" ? 403 : 404,
      `its loader is ${visit.loader}, so it has no ${dialect} configuration`,
    );
  }
  const obstacle = whyNot(visit, boot);
  if (obstacle) throw new Refusal(404, obstacle);
  return DIALECTS[dialect].render(visit, boot, isNested);
}
