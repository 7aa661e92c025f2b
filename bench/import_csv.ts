// Times `bootloom import` on a large host list, start-up included: scripts/deno run -A bench/import_csv.ts [ROWS]
import { fileURLToPath } from "node:url";
import { formatIpv4, ipv4 } from "../mod/net/ipv4.ts";

export interface ImportTiming {
  readonly rows: number;
  readonly seconds: number;
}

const TARGET = { rows: 100_000, seconds: 10 };

export async function timeCsvImport(rows: number = TARGET.rows): Promise<ImportTiming> {
  const folder = await Deno.makeTempDir({ prefix: "bootloom-bench-" });
  try {
    const lines = Array.from({ length: rows }, (_, row) => {
      const mac = (0x525400000000 + row).toString(16).match(/../g)!.join("-");
      return `node${row},${mac},${formatIpv4(ipv4("198.18.0.1") + row)},role${row % 8},rack ${row % 500}`;
    });
    await Deno.writeTextFile(
      `${folder}/hosts.csv`,
      ["Name,MAC Address,IP Address,Template,Rack", ...lines].join("\r\n"),
    );
    const run = fileURLToPath(new URL("../scripts/run", import.meta.url));
    const start = performance.now();
    const output = await new Deno.Command(run, { args: ["import", `${folder}/hosts.csv`, "--subnet", "198.18.0.0/15"] })
      .output();
    const seconds = (performance.now() - start) / 1000;
    const [fleet, errors] = [output.stdout, output.stderr].map((bytes) => new TextDecoder().decode(bytes));
    const hosts = fleet.match(/^ {4}node\d+: /gm)?.length;
    if (!output.success || hosts !== rows) throw new Error(`the import gave ${hosts ?? 0} of ${rows} hosts: ${errors}`);
    return { rows, seconds };
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}

if (import.meta.main) {
  const timing = await timeCsvImport(Number(Deno.args[0] ?? TARGET.rows));
  console.log(JSON.stringify(timing));
  if (timing.rows <= TARGET.rows && timing.seconds >= TARGET.seconds) Deno.exitCode = 1;
}
