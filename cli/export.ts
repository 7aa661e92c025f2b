import { Argument, type Command } from "commander";
import { FleetError, hasErrors } from "../infra/fault.ts";
import { printable } from "../mod/text/printable.ts";
import { withExamples } from "./options.ts";

const KINDS = ["exports", "hosts", "smb", "smb.conf"] as const;

export function register(program: Command): void {
  const command = program.command("export")
    .description("print the NFS exports, hosts file or smb.conf that matches a fleet")
    .addArgument(new Argument("<kind>", "which file").choices(KINDS))
    .argument("<fleet>", "a .ts, .js, .yaml or .json file")
    .option(
      "--server <name>",
      "with exports: list only this NFS server's folders (self: paths that name no server); may be repeated",
      (name, names: string[] = []) => [...names, name],
    )
    .option("--json", "print the text and the warnings as JSON")
    .action(run);
  withExamples(
    command,
    "export exports fleet.ts >/etc/exports.d/fleet.exports",
    "export hosts fleet.ts",
    "export smb fleet.ts",
  );
}

async function run(
  kind: typeof KINDS[number],
  file: string,
  flags: { server?: string[]; json?: boolean },
): Promise<void> {
  if (flags.server && kind !== "exports") throw new Error("--server goes only with exports");
  const [{ compileFile }, { FleetIndex }, { exportsFile, hostsFile, smbFile }] = await Promise.all([
    import("../infra/compile/mod.ts"),
    import("../infra/fleet_index.ts"),
    import("../boot/preview/export/mod.ts"),
  ]);
  const { compiled, faults } = await compileFile(file);
  if (hasErrors(faults)) throw new FleetError(faults);
  const index = new FleetIndex(compiled);
  const exported = kind === "exports"
    ? await exportsFile(index, flags.server)
    : kind === "hosts"
    ? hostsFile(index)
    : await smbFile(index);
  if (flags.json) return console.log(JSON.stringify(exported, null, 2));
  console.log(exported.text.trimEnd());
  for (const warning of exported.warnings) console.error(`warning: ${printable(warning)}`);
}
