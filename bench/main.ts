import { cpus } from "node:os";
import { Argument, Command } from "commander";
import { wholeNumber } from "../cli/options.ts";
import { messageOf } from "../mod/text/printable.ts";
import { formatTable, type Line } from "./report.ts";
import { Rig } from "./rig.ts";
import { dhcp } from "./rows/dhcp.ts";
import { http, scripts } from "./rows/http.ts";
import { csvImport, memory, scale } from "./rows/scale.ts";
import { signed } from "./rows/signed.ts";
import { stalls } from "./rows/stalls.ts";
import { storm } from "./rows/storm.ts";
import { tftp } from "./rows/tftp.ts";

const ROWS = { dhcp, tftp, http, scripts, storm, signed, stalls, scale, memory, import: csvImport };

const HELP = `
Each server runs alone in a private network namespace, and the load in another. A missed target is no failure;
wrong bytes and failed clients are, and give exit status 1.

Environment:
  BENCH_DENO_FLAGS  more Deno flags for the service, such as "--cpu-prof --cpu-prof-dir=/tmp/profiles"
  BENCH_PROGRAM     the absolute path of a bundle to run in place of main.ts
  TMPDIR            where the files and the state go; on tmpfs, a sync to disk costs nothing`;

interface Flags {
  readonly json?: boolean;
  readonly rounds?: number;
  readonly quick?: boolean;
  readonly alone?: boolean;
}

async function bench(
  names: (keyof typeof ROWS)[],
  { json, quick = false, alone = false, ...flags }: Flags,
): Promise<void> {
  const rounds = flags.rounds ?? (quick ? 1 : 5);
  const lines: Line[] = [];
  const failures: { row: string; reason: string }[] = [];
  for (const row of new Set(names.length ? names : Object.keys(ROWS) as typeof names)) {
    console.error(row);
    try {
      await using rig = await Rig.create({ rounds, quick, alone });
      lines.push(...(await ROWS[row](rig)).map((line) => ({ row, ...line })));
    } catch (error) {
      failures.push({ row, reason: messageOf(error) });
      console.error(`${row} failed: ${messageOf(error)}`);
    }
  }
  const machine = `${cpus().length} × ${cpus()[0].model}, Linux ${Deno.osRelease()}, Deno ${Deno.version.deno}`;
  const caveat = quick ? "; --quick only shows that each row runs" : "";
  if (json) console.log(JSON.stringify({ machine, rounds, quick, lines, failures }, null, 2));
  else console.log(`${formatTable(lines)}\n\nMedians of ${rounds} on ${machine}${caveat}`);
  Deno.exitCode = failures.length ? 1 : 0;
}

await new Command("scripts/bench")
  .addArgument(new Argument("[rows...]", "default: all").choices(Object.keys(ROWS)))
  .option("--rounds <n>", "how often each server is measured, in alternation (default: 5)", wholeNumber(1, 99))
  .option("--quick", "one round of small loads")
  .option("--alone", "leave the peers out, as when profiling")
  .option("--json", "print every sample as JSON")
  .addHelpText("after", HELP)
  .action(bench)
  .parseAsync(Deno.args, { from: "user" });
