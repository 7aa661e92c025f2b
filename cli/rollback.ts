import type { Command } from "commander";
import { connect, type ConnectOptions, withConnection } from "./connect.ts";
import { wholeNumber, withExamples } from "./options.ts";
import { carryOut, type ChangeOptions } from "./proposal.ts";

export function register(program: Command): void {
  const command = program.command("rollback")
    .description("put an earlier revision's content in force, as a new revision")
    .argument(
      "[revision]",
      "the revision to return to (default: the one before the revision in force)",
      wholeNumber(1, 2 ** 32),
    )
    .option("-y, --yes", "start installs without asking")
    .option("-m, --message <text>", "a note for the history")
    .option("--json", "print the result and the plan as JSON")
    .action(rollback);
  withExamples(withConnection(command), "rollback", "rollback 12");
}

async function rollback(given: number | undefined, options: ConnectOptions & ChangeOptions): Promise<void> {
  await using control = await connect(options);
  const revision = given ?? (await control.history())[1]?.number;
  if (!revision) throw new Error("there is no earlier revision to return to");
  await carryOut(await control.plan({ revision }), options, (consent) => control.rollback({ revision, ...consent }));
}
