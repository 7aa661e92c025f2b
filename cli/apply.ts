import type { Command } from "commander";
import type { Control } from "../boot/operate/control.ts";
import { counted } from "../mod/text/counted.ts";
import { connect, type ConnectOptions, withConnection } from "./connect.ts";
import { wholeNumber, withExamples } from "./options.ts";
import { carryOut, type ChangeOptions, readFleet } from "./proposal.ts";

export function register(program: Command): void {
  const command = program.command("apply")
    .description("put a fleet in force, as a new revision")
    .argument("<fleet>", "a .ts, .js, .yaml or .json file")
    .option("-y, --yes", "start installs without asking")
    .option("-m, --message <text>", "a note for the history")
    .option("--expect <revision>", "apply only if this is the revision in force", wholeNumber(0, 2 ** 32))
    .option("--json", "print the result and the plan as JSON")
    .action(apply);
  withExamples(withConnection(command), "apply fleet.ts", 'apply fleet.ts --yes --expect 7 -m "add rack 4"');
}

async function apply(file: string, options: ConnectOptions & ChangeOptions & { expect?: number }): Promise<void> {
  const { data, locate } = await readFleet(file);
  await using control = await connect(options, "create");
  const plan = await locate(control.plan(data));
  if (options.expect !== undefined && options.expect !== plan.from) {
    throw new (await import("../infra/store/mod.ts")).RevisionMovedError(options.expect, plan.from);
  }
  await carryOut(plan, options, async (consent) => {
    const canAsk = !options.yes && !options.json && Deno.stdin.isTerminal();
    if (canAsk && plan.hosts.removed > 0) await confirmHeldDrop(control, plan.hosts.removed);
    return await control.apply({ ...data, ...consent });
  });
}

/** The file may have changed since the service held it, so ask about the plan that has just been shown. */
async function confirmHeldDrop(control: Control, removed: number): Promise<void> {
  if (!(await control.status()).fleetFile?.held?.droppedCount) return;
  const question = `The service holds its fleet file because it drops many hosts. Remove ${counted(removed, "host")}?`;
  if (!confirm(question)) throw new Error("nothing was changed");
}
