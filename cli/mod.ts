import { Command } from "commander";
import manifest from "../package.json" with { type: "json" };
import { messageOf, printable } from "../mod/text/printable.ts";
import * as check from "./check.ts";
import * as importer from "./import.ts";
import * as serve from "./serve.ts";
import * as tftp from "./tftp.ts";

/** In the order of `--help`. Each command loads what it needs only when it runs. */
const COMMANDS = [check, serve, importer, tftp];

export function buildProgram(): Command {
  const program = new Command("bootloom")
    .description("Boots and installs machines over the network, from a fleet declared as code.")
    .version(manifest.version)
    .showSuggestionAfterError();
  for (const command of COMMANDS) command.register(program);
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
