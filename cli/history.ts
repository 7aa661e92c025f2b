import type { Command } from "commander";
import { connect, type ConnectOptions, withConnection } from "./connect.ts";
import { wholeNumber, withExamples } from "./options.ts";
import { formatTime, printJson, printTable } from "./output.ts";
import { printPlan } from "./proposal.ts";

export function register(program: Command): void {
  const command = program.command("history")
    .description("list the revisions, newest first, or show what one changed")
    .argument("[revision]", "the revision whose changes to show", wholeNumber(1, 2 ** 32))
    .option("--json", "print JSON")
    .action(history);
  withExamples(withConnection(command), "history", "history 12");
}

async function history(revision: number | undefined, options: ConnectOptions & { json?: boolean }): Promise<void> {
  await using control = await connect(options);
  if (revision) {
    const changes = await control.changes({ revision });
    return options.json ? printJson(changes) : await printPlan(changes);
  }
  const revisions = await control.history();
  if (options.json) return printJson(revisions);
  printTable(
    ["REVISION", "TIME", "BY", "HOSTS", "NOTE"],
    revisions.map(({ number, time, actor, hosts, note }) => [number, formatTime(time), actor, hosts, note]),
    "no fleet has been applied",
  );
}
