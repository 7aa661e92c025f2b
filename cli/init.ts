import type { Command } from "commander";
import { messageOf, printable } from "../mod/text/printable.ts";
import { withExamples } from "./options.ts";

export function register(program: Command): void {
  const command = program.command("init")
    .description("write a first fleet, with types for your editor; your own files are never replaced")
    .argument("[dir]", "the folder, which is created if it does not exist", ".")
    .option("--json", "print what was written as JSON")
    .action(init);
  withExamples(command, "init", "init my-fleet");
}

async function init(dir: string, options: { json?: boolean }): Promise<void> {
  const [{ existsSync }, { writeStarter }, { packagedLoader }, { isLoaderEmbedded }] = await Promise.all([
    import("node:fs"),
    import("../infra/starter/mod.ts"),
    import("../boot/media/catalog.ts"),
    import("../boot/media/embedded.ts"),
  ]);
  let files;
  try {
    files = writeStarter(dir);
  } catch (error) {
    throw new Error(`cannot write to ${dir}: ${messageOf(error)}`);
  }
  if (options.json) return console.log(JSON.stringify({ dir, files }, null, 2));
  for (const { path, outcome, advice } of files) {
    console.log(`${outcome.padEnd(8)}${path}${advice ? `: ${advice}` : ""}`);
  }
  const ipxe = packagedLoader("ipxe", { arch: "x86_64", firmware: "uefi" })!;
  const hasLoader = ipxe.paths.some((path) => existsSync(path) || isLoaderEmbedded(path));
  console.log(`\nPut your network and machines in fleet.ts. Then${dir === "." ? "" : `, in ${printable(dir)}`}:`);
  if (!hasLoader) console.log(`  sudo apt install ${ipxe.package}    # the boot loader, which this machine lacks`);
  console.log("  bootloom check fleet.ts\n  sudo bootloom serve fleet.ts --interface NAME");
}
