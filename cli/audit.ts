import type { Command } from "commander";
import { connect, type ConnectOptions, withConnection } from "./connect.ts";
import { wholeNumber, withExamples } from "./options.ts";
import { formatTime, printJson, printTable } from "./output.ts";

export function register(program: Command): void {
  const command = program.command("audit")
    .description("show who changed what")
    .option("-n, --lines <count>", "how many entries to show", wholeNumber(1, 1_000_000), 100)
    .option("--json", "print JSON")
    .action(audit);
  withExamples(withConnection(command), "audit", "audit --lines 1000 --json");
}

async function audit(options: ConnectOptions & { lines: number; json?: boolean }): Promise<void> {
  await using control = await connect(options);
  const entries = await control.audit({ limit: options.lines });
  if (options.json) return printJson(entries);
  const rows = entries.map(({ time, actor, action, detail }) => [formatTime(time), actor, action, detail]);
  printTable(["TIME", "BY", "ACTION", "DETAIL"], rows, "nothing has been changed yet");
}
