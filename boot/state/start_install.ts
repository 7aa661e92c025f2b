import type { Boot } from "../decide/decide.ts";
import { DEFAULT_ATTEMPTS } from "../decide/install.ts";
import type { Visit } from "../render/visit.ts";
import type { Emitter, Who } from "./events/event.ts";
import type { Installs } from "./installs.ts";
import type { FleetInForce } from "./live_fleet.ts";
import type { Machines } from "./machines.ts";

export interface StartNeeds {
  readonly fleets: FleetInForce;
  readonly installs: Pick<Installs, "start">;
  readonly machines: Pick<Machines, "advance">;
  readonly events: Emitter;
}

/** Call it before handing over the file that sets a profile running. It throws if an install may not start. */
export async function recordStart(
  { fleets, installs, machines, events }: StartNeeds,
  { subject, parts }: Visit,
  { name, step }: Boot,
  who: Who,
): Promise<void> {
  const attempt = step && await installs.start(fleets.current, subject, step, parts.pass.nonce);
  if (!attempt) return;
  const stage = machines.advance(who, "install-started", name);
  const message = `install ${name} starts, attempt ${attempt} of ${
    subject.settings.installAttempts ?? DEFAULT_ATTEMPTS
  }`;
  events.emit({ kind: "install", outcome: "started", ...who, stage, profile: name, message });
}
