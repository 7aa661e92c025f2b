import type { FleetIndex } from "../../infra/fleet_index.ts";
import type { State } from "../../infra/store/mod.ts";
import { machineId } from "../decide/client.ts";
import { type Circumstances, decide, type Decision, type Verdict, whyBarred, whyIgnored } from "../decide/decide.ts";
import { identify, type Subject } from "../decide/subject.ts";
import type { Authorizer } from "./access/authorizer.ts";
import type { FleetInForce } from "./live_fleet.ts";
import type { Machines } from "./machines.ts";

export interface JudgeNeeds {
  readonly fleets: FleetInForce;
  readonly state: Pick<State, "get" | "problem" | "isShared">;
  readonly machines: Pick<Machines, "get" | "choiceOf">;
  /** The one that the fleet in force names, if it names one. */
  readonly authorizer: { readonly current: Pick<Authorizer, "ask"> | undefined };
}

/** Gathers what {@link decide} needs from a node: its records, its memory of machines and the authorizer's verdict. */
export class Judge {
  constructor(readonly needs: JudgeNeeds) {}

  /** Whether the fleet in force lets this machine be answered, whatever revision its boot began on. */
  verdict(subject: Subject): Verdict | Promise<Verdict> | undefined {
    const { fleets, authorizer } = this.needs;
    const { client, host } = subject;
    const barred = whyBarred(fleets.current, client) ?? whyIgnored(subject);
    if (barred) return { allowed: false, reason: barred };
    return authorizer.current?.ask(client, client.kind !== "dhcp", host !== undefined);
  }

  async decide(
    index: FleetIndex,
    subject: Subject,
    boot: Pick<Circumstances, "nonce" | "choice"> = {},
  ): Promise<Decision> {
    const { state, machines } = this.needs;
    const { client } = subject;
    // An installer's DHCP request has no PXE options, so match the rules against the firmware's last request.
    const firmware = client.kind === "dhcp" && whyIgnored(subject) && machines.get(machineId(client))?.client;
    if (firmware) subject = { ...identify(index, firmware, subject.network), client };
    const asked = this.verdict(subject);
    return decide(index, subject, {
      verdict: asked && await asked,
      state,
      // No other node writes to a local store, so the records in memory are right even when the disk is full.
      stateProblem: state.isShared ? state.problem : undefined,
      nonce: boot.nonce,
      choice: boot.choice ?? (subject.settings.pxeMenu && machines.choiceOf(machineId(client))),
    });
  }
}
