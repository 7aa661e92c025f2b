import type { Command } from "commander";
import { connect, type ConnectOptions, withConnection } from "./connect.ts";
import { withExamples } from "./options.ts";
import { formatTime, printJson, printTable } from "./output.ts";

export function register(program: Command): void {
  const command = program.command("leases")
    .description("list the leases")
    .option("--all", "include leases that have ended")
    .option("--json", "print JSON")
    .action(leases);
  withExamples(withConnection(command), "leases", "leases --all --json");
}

async function leases(options: ConnectOptions & { all?: boolean; json?: boolean }): Promise<void> {
  await using control = await connect(options);
  const rows = await control.leases({ all: options.all });
  if (options.json) return printJson(rows);
  printTable(
    ["ADDRESS", "MAC", "STATE", "ENDS", "HOST", "CALLS ITSELF"],
    rows.map((
      { address, mac, state, expires, host, hostname },
    ) => [address, mac, state, expires === null ? "never" : formatTime(expires), host, hostname]),
    "there are no leases",
  );
}
