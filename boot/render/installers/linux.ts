import { ANSWER_KEYS } from "../../../infra/profile.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import { autoinstallAnswers } from "./autoinstall.ts";
import { cloudInitAnswers } from "./cloud_init.ts";
import type { Answers, InstallContext, LinuxAnswerSettings } from "./context.ts";
import { ignitionAnswers } from "./ignition.ts";
import { kickstartAnswers } from "./kickstart.ts";
import { preseedAnswers } from "./preseed.ts";

const LAYOUT_KEYS = { fedora: "kickstart", debian: "preseed", ubuntu: "autoinstall" } as const;

/** The kernel arguments and files for a profile's answer file. Both are empty for a profile with no answer file. */
export async function linuxAnswers(settings: LinuxAnswerSettings, context: InstallContext): Promise<Answers> {
  const keys = ANSWER_KEYS.filter((key) => settings[key] !== undefined);
  if (keys.length > 1) throw new Error(`a profile has one answer file, and this one has ${keys.join(" and ")}`);
  const layout = context.media?.layout;
  if (keys.length && layout && layout !== "windows") {
    const fits = keys[0] === LAYOUT_KEYS[layout] || (layout === "ubuntu" && keys[0] === "cloudInit");
    if (!fits) throw new Error(`${keys[0]}: the installer on this ${layout} ISO reads ${LAYOUT_KEYS[layout]}`);
  }
  try {
    if (settings.kickstart) return await kickstartAnswers(settings.kickstart, context);
    if (settings.preseed) return await preseedAnswers(settings.preseed, context);
    if (settings.autoinstall) return await autoinstallAnswers(settings.autoinstall, context);
    if (settings.cloudInit) return await cloudInitAnswers(settings.cloudInit, context);
    if (settings.ignition) return await ignitionAnswers(settings.ignition, context);
  } catch (error) {
    throw new Error(`${keys[0]}: ${messageOf(error)}`, { cause: error });
  }
  return { args: [], files: {} };
}
