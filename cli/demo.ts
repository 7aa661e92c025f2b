import { type Command, Option } from "commander";
import { withExamples } from "./options.ts";

export function register(program: Command): void {
  const command = program.command("demo")
    .description("boot a virtual machine from the example fleet, on a private network; needs root")
    .addOption(
      new Option("--machine <kind>", "secure: Secure Boot over HTTPS; uefi and bios: PXE and iPXE")
        .choices(["secure", "uefi", "bios"]).default("secure"),
    )
    .option("--console", "show the machine's serial console too")
    .action(async (options) => await (await import("../boot/tools/demo/mod.ts")).runDemo(options));
  withExamples(command, "demo", "demo --machine bios --console");
}
