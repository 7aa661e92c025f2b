import type { Client } from "../../decide/client.ts";
import type { BootStep } from "../../serve/dhcp_common/boot_step.ts";
import { describeFailure } from "../../serve/dhcp_common/lease_rules.ts";
import type { Exchange } from "./types.ts";

/** What a DHCP responder made of one request. */
export interface Answer {
  readonly step: Pick<BootStep, "visit" | "decision" | "plan" | "refusal">;
  /** The reply, unless there was none or it was a refusal. */
  readonly exchange?: Exchange;
  /** Why building the reply failed. */
  readonly failure?: string;
}

/** Plays a machine's side of DHCP, in one address family. */
export interface Asker {
  /** False when the service's address had to be guessed. */
  readonly knowsServer: boolean;
  /** Why the service cannot answer anyone in this family, if it cannot. */
  readonly obstacle: string | undefined;
  ask(client: Client): Promise<Answer>;
}

export async function answerOf<Reply>(
  conversation: { readonly step: Answer["step"]; answer(): Promise<Reply | undefined> },
  describe: (reply: Reply) => Exchange,
): Promise<Answer> {
  const { step } = conversation;
  try {
    const reply = await conversation.answer();
    return { step, exchange: reply && step.refusal === undefined ? describe(reply) : undefined };
  } catch (error) {
    return { step, failure: describeFailure(error) };
  }
}
