import type { Command } from "commander";
import { type Fault, FleetError, formatFault, formatPath, hasErrors } from "../infra/fault.ts";
import { counted } from "../mod/text/counted.ts";
import { stateOption, withExamples } from "./options.ts";

const FAULTS_SHOWN = 200;

export function register(program: Command): void {
  const command = program.command("check")
    .description("validate a fleet and render everything in it; exit 1 on a fault")
    .argument("<fleet>", "a .ts, .js, .yaml or .json file")
    .addOption(stateOption())
    .option("--json", "print the result as JSON")
    .action(check);
  withExamples(command, "check fleet.ts");
}

async function check(file: string, options: { state: string; json?: boolean }): Promise<void> {
  const { faults, counts } = await examine(file, options.state).catch((error) => {
    if (!(error instanceof FleetError)) throw error;
    return { faults: error.faults, counts: undefined };
  });
  const ok = !hasErrors(faults);
  Deno.exitCode = ok ? 0 : 1;
  if (options.json) {
    return console.log(
      JSON.stringify(
        { ok, ...counts, faults: faults.map((fault) => ({ ...fault, path: formatPath(fault.path) })) },
        null,
        2,
      ),
    );
  }
  for (const fault of faults.slice(0, FAULTS_SHOWN)) console.error(formatFault(fault));
  if (faults.length > FAULTS_SHOWN) console.error(`... and ${faults.length - FAULTS_SHOWN} more, which --json lists`);
  const errors = faults.filter(({ severity }) => severity === "error").length;
  if (!ok) return console.error(counted(errors, "error"));
  const sizes = Object.entries(counts!).map(([name, number]) => counted(number, name.slice(0, -1)));
  console.log(`${file} is sound: ${sizes.join(", ")}`);
}

async function examine(
  file: string,
  stateDir: string,
): Promise<{ faults: readonly Fault[]; counts: Record<string, number> }> {
  const [{ compileFile }, { checkFleet }, { openCache }] = await Promise.all([
    import("../infra/compile/mod.ts"),
    import("../boot/preview/check/mod.ts"),
    import("../boot/media/cache.ts"),
  ]);
  const compilation = await compileFile(file);
  const found = await checkFleet(compilation, { stateDir, cache: openCache(stateDir) });
  const { fleet } = compilation.compiled;
  const counts = (["networks", "profiles", "hosts"] as const).map((key) => [key, Object.keys(fleet[key] ?? {}).length]);
  return { faults: [...compilation.faults, ...compilation.locate(found)], counts: Object.fromEntries(counts) };
}
