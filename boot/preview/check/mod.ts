import { profileCycles } from "../../../infra/compile/cycles.ts";
import type { Compilation } from "../../../infra/compile/mod.ts";
import { type Fault, Faults } from "../../../infra/fault.ts";
import { FleetIndex } from "../../../infra/fleet_index.ts";
import { MASK, Secrets } from "../../../infra/secrets.ts";
import type { FileOptions } from "../../media/boot_files.ts";
import { CheckPreview } from "../preview.ts";
import { adviseOnFleet } from "./advice.ts";
import { BootCheck, type BootCheckOptions } from "./boots.ts";
import { checkCredentials, checkFiles } from "./files.ts";
import { adviseOnNotify } from "./notify.ts";

export { Preview, renderedFiles } from "../preview.ts";

export interface CheckOptions extends FileOptions {
  /** Default: "error". A service only warns, since its machines may never ask for that loader. */
  readonly missingLoader?: BootCheckOptions["missingLoader"];
  readonly isProven?: BootCheckOptions["isProven"];
  /** The fleet as the node would serve it, where that differs from how it was written. */
  readonly index?: FleetIndex;
}

/** Finds the faults that only rendering or this machine's files can show. The compilation's own are not repeated. */
export async function checkFleet(
  { compiled, faults: earlier }: Compilation,
  options: CheckOptions = {},
): Promise<Fault[]> {
  const index = options.index ?? new FleetIndex(compiled);
  const faults = new Faults();
  const secrets = new Secrets();
  // Render with a secret's real value where it can be read, because a file format may be unable to hold that value.
  const preview = new CheckPreview(options, (secret) => values.get(JSON.stringify(secret)) ?? MASK);
  const skip = await checkFiles(index, preview.filesOf(index), faults);
  for (const { severity, path } of earlier) {
    if (severity === "error" && path[0] === "profiles") skip.add(String(path[1]));
  }
  adviseOnFleet(index, faults);
  adviseOnNotify(index.fleet, faults);
  const values = await checkCredentials(index, secrets, faults);
  // The check follows each profile to those that it leads to, so a cycle would never end.
  if (profileCycles(index.fleet).length === 0) {
    const { missingLoader = "error", isProven } = options;
    await new BootCheck(index, preview, { skip, missingLoader, isProven }).run(faults);
  }
  return faults.list.map((fault) => ({ ...fault, message: secrets.mask(fault.message) }));
}
