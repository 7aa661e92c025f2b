import type { Command } from "commander";
import { connect, type ConnectOptions, withConnection } from "./connect.ts";
import { withExamples } from "./options.ts";
import { printJson } from "./output.ts";
import { printPlan, readFleet } from "./proposal.ts";

export function register(program: Command): void {
  const command = program.command("plan")
    .description("show what a fleet would change, and which machines would install")
    .argument("<fleet>", "a .ts, .js, .yaml or .json file")
    .option("--check", "exit 2 when there are changes")
    .option("--host <name>", "show only this host's changes")
    .option("--json", "print the plan as JSON")
    .action(plan);
  withExamples(
    withConnection(command),
    "plan fleet.ts",
    "plan fleet.ts --check --server https://boot.example.com:6780",
  );
}

async function plan(
  file: string,
  options: ConnectOptions & { check?: boolean; host?: string; json?: boolean },
): Promise<void> {
  const { data, locate } = await readFleet(file);
  await using control = await connect(options, "empty");
  const made = await locate(control.plan({ ...data, host: options.host }));
  if (options.json) printJson(made);
  else await printPlan(made);
  if (options.check && made.changed) Deno.exitCode = 2;
}
