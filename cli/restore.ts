import { type Command, Option } from "commander";
import { messageOf } from "../mod/text/printable.ts";
import { stateOption, withExamples } from "./options.ts";
import { formatTime, printLine } from "./output.ts";

export function register(program: Command): void {
  const command = program.command("restore")
    .description("fill an empty state folder from a backup")
    .argument("<file>", "a file that backup wrote")
    .addOption(stateOption())
    .addOption(
      new Option("--kv <url>", "a new shared store to restore into; private keys still go to --state").env(
        "BOOTLOOM_KV",
      ),
    )
    .action(restore);
  withExamples(command, "restore /var/backups/bootloom.gz --state /var/lib/bootloom");
}

async function restore(file: string, options: { state: string; kv?: string }): Promise<void> {
  (await import("./state_owner.ts")).assertStateOwner(options.state);
  const [{ decodeArchive, summaryOf }, { restore }] = await Promise.all([
    import("../boot/operate/archive.ts"),
    import("../boot/operate/restore.ts"),
  ]);
  const archive = await Deno.readFile(file).then(decodeArchive).catch((error) => {
    const cause = error instanceof Deno.errors.NotFound ? "there is no such file" : messageOf(error);
    throw new Error(`cannot restore ${file}: ${cause}`);
  });
  await restore(archive, options.state, options.kv);
  printLine(`Restored the state of ${formatTime(archive.time)} into ${options.state}: ${summaryOf(archive)}.`);
  console.error(
    "A host whose install finished after that time will install again; check bootloom hosts before you serve.",
  );
}
