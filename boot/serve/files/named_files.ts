// The files at paths that name a machine and hold no ticket. Anyone can guess such a path, so they contain no secret.
import type { StateReader } from "../../../infra/store/mod.ts";
import type { Decision } from "../../decide/decide.ts";
import { installRecord } from "../../decide/install.ts";
import { type Dialect, DIALECTS } from "../../render/loaders/config.ts";
import { SecretRefusal } from "../../render/visit.ts";
import type { Judge } from "../../state/judge.ts";
import type { StartNeeds } from "../../state/start_install.ts";
import { type Admitted, assertTransport } from "./admission.ts";
import { bootOf, configFile, renderFile, textFile } from "./generated.ts";
import type { Served } from "./request.ts";

export interface DecisionNeeds {
  readonly judge: Pick<Judge, "decide">;
}

export interface TemplateNeeds extends DecisionNeeds {
  readonly state: StateReader;
}

/** The decision that {@link namedConfig} acts on. It changes no record. */
export function decideConfig({ judge }: DecisionNeeds, { request, visit }: Admitted): Promise<Decision> {
  assertTransport(visit, request, "loader");
  return judge.decide(visit.index, visit.subject);
}

/** The iPXE script at `/boot/<mac>`, or the configuration at a name that GRUB or PXELINUX searches for. */
export async function namedConfig(
  needs: DecisionNeeds & StartNeeds,
  admitted: Admitted,
  dialect: Dialect,
): Promise<Served> {
  const { request, visit } = admitted;
  const decision = await decideConfig(needs, admitted);
  const boot = bootOf(decision);
  const isBooting = dialect !== "ipxe" || (request.userAgent?.startsWith("iPXE") ?? false);
  try {
    return await configFile(needs, request, visit.withoutSecrets(), boot, {
      dialect,
      isBooting,
      reason: decision.reason,
    });
  } catch (error) {
    if (!(error instanceof SecretRefusal) || !visit.parts.pass.trusted) throw error;
    const what = `a redirect to the machine's own URL, because profile ${boot.name} holds a secret`;
    return textFile(DIALECTS[dialect].redirect(visit), what);
  }
}

/** The template at `/render/<mac>/<path>`, rendered. */
export async function namedTemplate(
  { judge, state }: TemplateNeeds,
  { request, visit }: Admitted,
  segments: readonly string[],
): Promise<Served> {
  assertTransport(visit, request, "system");
  // Decide as part of the latest boot. As a new boot, it would be refused during an install's last allowed attempt.
  const { name, host } = visit.subject;
  const nonce = host && installRecord(state, { name, host }).lastBoot;
  const decision = await judge.decide(visit.index, visit.subject, { nonce });
  // A declared host gets its templates even when it has nothing to boot.
  const boot = host && decision.outcome !== "boot" ? undefined : bootOf(decision);
  return renderFile(visit.withoutSecrets(), boot, segments);
}
