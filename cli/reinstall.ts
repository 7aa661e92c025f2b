import type { Command } from "commander";
import { connect, type ConnectOptions, withConnection } from "./connect.ts";
import { withExamples } from "./options.ts";
import { printJson, printLine } from "./output.ts";

export function register(program: Command): void {
  const command = program.command("reinstall")
    .description("make a host install again at its next network boot")
    .argument("<host>", "its name, MAC or address")
    .option("--cancel", "mark it as needing no install, as for a machine that is installed already")
    .option("--json", "print the host as JSON")
    .action(reinstall);
  withExamples(withConnection(command), "reinstall n1", "reinstall n1 --cancel");
}

async function reinstall(host: string, options: ConnectOptions & { cancel?: boolean; json?: boolean }): Promise<void> {
  await using control = await connect(options);
  const row = await control.reinstall({ host, cancel: options.cancel });
  if (options.json) return printJson(row);
  printLine(
    options.cancel
      ? `${row.name} needs no install.`
      : `${row.name} will install${row.install?.step ? ` ${row.install.step}` : ""} at its next network boot.`,
  );
}
