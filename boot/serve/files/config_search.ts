import type { Dialect } from "../../render/loaders/config.ts";
import { GRUB_BOOTSTRAP } from "../../render/loaders/grub.ts";
import type { RecallNeeds } from "../../state/recall.ts";
import type { StartNeeds } from "../../state/start_install.ts";
import type { Admission, Admitted } from "./admission.ts";
import { clientNamed, configName } from "./config_names.ts";
import { textFile } from "./generated.ts";
import { type DecisionNeeds, namedConfig } from "./named_files.ts";
import type { FileRequest, Served } from "./request.ts";
import type { RootNeeds } from "./root_files.ts";

export type ConfigSearchNeeds = RecallNeeds & RootNeeds & DecisionNeeds & StartNeeds;

/** Without `admitted`, no machine is known and the request is for GRUB's shared configuration, which is public. */
export interface Search {
  readonly dialect: Dialect;
  readonly admitted?: Admitted;
}

/** Answers GRUB and PXELINUX as they try one name after another for their configuration. */
export class ConfigSearch {
  constructor(readonly needs: ConfigSearchNeeds, readonly admission: Pick<Admission, "visitFor" | "byName">) {}

  /** Undefined when we generate nothing for this path: it is no such name, or the machine has another loader. */
  async admit(request: FileRequest, segments: readonly string[]): Promise<Search | undefined> {
    const name = configName(segments);
    if (!name) return undefined;
    const { dialect } = name;
    const client = clientNamed(this.needs, name, request.address);
    const visit = client && this.admission.visitFor(request, client);
    if (visit?.loader === dialect) return { dialect, admitted: await this.admission.byName(request, visit) };
    if (visit || segments.join("/") !== "grub/grub.cfg") return undefined;
    const { tools, fleets } = this.needs;
    const underRoot = await tools.filesOf(fleets.current).requested(segments, false).catch(() => undefined);
    return underRoot ? undefined : { dialect };
  }

  async config({ dialect, admitted }: Search): Promise<Served> {
    if (admitted) return await namedConfig(this.needs, admitted, dialect);
    return textFile(GRUB_BOOTSTRAP, "GRUB's shared configuration, which loads the machine's own by its MAC");
  }
}
