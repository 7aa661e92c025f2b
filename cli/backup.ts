import type { Command } from "commander";
import { messageOf } from "../mod/text/printable.ts";
import { formatSize } from "../mod/text/size.ts";
import { connect, type ConnectOptions, withConnection } from "./connect.ts";
import { withExamples } from "./options.ts";
import { printLine } from "./output.ts";

export function register(program: Command): void {
  const command = program.command("backup")
    .description("write all revisions, records and keys to one file, whether or not the service is running")
    .argument("<file>", "where to write; an earlier backup there is replaced only once the new one is complete")
    .action(backup);
  withExamples(withConnection(command), "backup /var/backups/bootloom.gz");
}

async function backup(file: string, options: ConnectOptions): Promise<void> {
  const { decodeArchive, isArchive, summaryOf } = await import("../boot/operate/archive.ts");
  const old = await Deno.lstat(file).catch(() => undefined);
  if (old && !(old.isFile && (old.size === 0 || await isArchive(file)))) {
    throw new Error(`${file} exists and is not a backup, so it is left alone`);
  }
  await using control = await connect(options);
  const bytes = await control.backup();
  const archive = await decodeArchive(bytes);
  const draft = `${file}.${crypto.randomUUID().slice(0, 8)}.part`;
  try {
    await Deno.writeFile(draft, bytes, { createNew: true, mode: 0o600 });
    using written = await Deno.open(draft);
    await written.sync();
    await Deno.rename(draft, file);
  } catch (error) {
    await Deno.remove(draft).catch(() => {});
    throw new Error(`cannot write ${file}: ${messageOf(error)}`);
  }
  printLine(`Wrote ${file} (${formatSize(bytes.length)}): ${summaryOf(archive)}. It holds private keys.`);
}
