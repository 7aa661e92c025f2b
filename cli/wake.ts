import type { Command } from "commander";
import { connect, type ConnectOptions, withConnection } from "./connect.ts";
import { withExamples } from "./options.ts";
import { printJson, printLine } from "./output.ts";

export function register(program: Command): void {
  const command = program.command("wake")
    .description("make the service send Wake-on-LAN to a machine")
    .argument("<machine>", "a host's name, or a MAC")
    .option("--json", "print what was sent as JSON")
    .action(wake);
  withExamples(withConnection(command), "wake n1", "wake 52:54:00:00:00:07");
}

async function wake(machine: string, options: ConnectOptions & { json?: boolean }): Promise<void> {
  await using control = await connect(options);
  const sent = await control.wake({ machine });
  if (options.json) return printJson(sent);
  for (const one of sent) printLine(`Sent Wake-on-LAN for ${one.mac} to ${one.address} on ${one.interface}.`);
}
