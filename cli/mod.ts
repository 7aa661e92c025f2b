import { Command } from "commander";
import { messageOf, printable } from "../mod/text/printable.ts";
import manifest from "../package.json" with { type: "json" };
import { group as operate } from "./groups/operate.ts";
import { group as serve } from "./groups/serve.ts";
import { group as start } from "./groups/start.ts";
import { group as tools } from "./groups/tools.ts";

export function buildProgram(): Command {
  const program = new Command("bootloom")
    .description("Boots and installs machines over the network, from a fleet declared as code.")
    .version(manifest.version)
    .showSuggestionAfterError();
  for (const { title, commands } of [start, serve, operate, tools]) {
    program.commandsGroup(`${title}:`);
    for (const command of commands) command.register(program);
  }
  return program;
}

export async function main(args: readonly string[]): Promise<void> {
  try {
    await buildProgram().parseAsync(args, { from: "user" });
  } catch (error) {
    if (Deno.env.get("BOOTLOOM_DEBUG")) throw error;
    const text = messageOf(error).split("\n").map(printable).join("\n");
    console.error(error instanceof Error && error.name === "FleetError" ? text : `bootloom: ${text}`);
    Deno.exit(1);
  }
}
