import type { Command } from "commander";
import { connect, type ConnectOptions, withConnection } from "./connect.ts";
import { withExamples } from "./options.ts";
import { printJson, printLine } from "./output.ts";

export function register(program: Command): void {
  const command = program.command("approve")
    .description("choose what an undeclared machine boots, when it is held for approval")
    .argument("<mac>", "the machine")
    .argument("[profile]", "the profile that it should boot")
    .option("--revoke", "withdraw the approval")
    .option("--json", "print the machine as JSON")
    .action(approve);
  withExamples(withConnection(command), "approve 52:54:00:00:00:07 rescue", "approve 52:54:00:00:00:07 --revoke");
}

async function approve(
  mac: string,
  profile: string | undefined,
  options: ConnectOptions & { revoke?: boolean; json?: boolean },
): Promise<void> {
  if (Boolean(profile) === Boolean(options.revoke)) throw new Error("give a profile, or --revoke");
  await using control = await connect(options);
  const row = await (profile ? control.approve({ mac, profile }) : control.revokeApproval({ mac }));
  const outcome = profile ? `boots ${profile} from its next network boot on` : "is no longer approved";
  if (options.json) printJson(row);
  else printLine(`${row.macs[0]} ${outcome}.`);
  if (profile && !row.lastSeen && !row.address) console.error("warning: no machine with that MAC has been seen");
  if (profile && (await control.status()).profiles.some(({ name, unattended }) => name === profile && unattended)) {
    console.error("warning: that profile can erase a disk, and does so at every network boot until you use --revoke");
  }
}
