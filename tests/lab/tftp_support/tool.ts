// `bootloom tftp` without the other commands.
import { Command } from "commander";
import { register } from "../../../cli/tftp.ts";

const program = new Command("bootloom");
register(program);
await program.parseAsync(Deno.args, { from: "user" });
