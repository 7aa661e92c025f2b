// What `plan`, `apply` and `rollback` have in common.
import type { Applied, Consent, FleetData } from "../boot/operate/control.ts";
import type { Plan } from "../boot/preview/plan/types.ts";
import { type Fault, FleetError, formatFault, hasErrors } from "../infra/fault.ts";
import { printable } from "../mod/text/printable.ts";
import { hasColour, printJson } from "./output.ts";

export interface LoadedFleet {
  readonly data: FleetData & { readonly fleet: object };
  /** Adds the file and line to the service's faults, and adds the warnings from reading the file locally. */
  locate(plan: Promise<Plan>): Promise<Plan>;
}

export interface ChangeOptions {
  readonly yes?: boolean;
  readonly message?: string;
  readonly json?: boolean;
}

/** The fleet's code runs here, and never in the service. */
export async function readFleet(file: string): Promise<LoadedFleet> {
  const { compileFile } = await import("../infra/compile/mod.ts");
  const { compiled: { fleet, texts, base, sources }, faults: own, locate } = await compileFile(file);
  if (hasErrors(own)) throw new FleetError(own);
  const merged = (faults: readonly Fault[]): Fault[] => {
    const all = [...own, ...locate(faults).map((fault, at) => fault.path.length > 0 ? fault : faults[at])];
    return [...new Map(all.map((fault) => [`${fault.path} ${fault.message}`, fault])).values()];
  };
  return {
    data: { fleet, texts, origin: { base, sources } },
    locate: (plan) =>
      plan.then((made) => ({ ...made, faults: merged(made.faults) }), (error) => {
        throw error instanceof FleetError ? new FleetError(merged(error.faults)) : error;
      }),
  };
}

export async function printPlan(plan: Plan): Promise<void> {
  const { formatPlan } = await import("../boot/preview/plan/print.ts");
  for (const fault of plan.faults.slice(0, 50)) console.error("%s", formatFault(fault));
  console.log("%s", formatPlan(plan, hasColour()));
}

/**
 * Shows a plan, asks for confirmation if it starts an install, and makes the change. The change fails if another
 * revision has come into force since the plan was made.
 */
export async function carryOut(
  plan: Plan,
  options: ChangeOptions,
  change: (consent: Consent) => Promise<Applied>,
): Promise<void> {
  if (!options.json) await printPlan(plan);
  const starting = new Set(plan.installs.filter(({ isNew }) => isNew).map(({ machine }) => machine));
  const isAsked = starting.size > 0 && !options.yes;
  if (isAsked) {
    const whom = starting.size > 3 ? `${starting.size} machines` : [...starting].join(", ");
    if (options.json || !Deno.stdin.isTerminal()) {
      // With --json the plan, which gives the reasons, has not been printed.
      const { erasureLines } = await import("../boot/preview/plan/print.ts");
      for (const line of options.json ? erasureLines(plan.installs) : []) console.error("%s", printable(line));
      throw new Error(`nothing was changed, because this would start an install on ${whom}; agree with --yes`);
    }
    if (!confirm(`An install can erase a disk. Start one on ${whom}?`)) throw new Error("nothing was changed");
  }
  const applied = plan.changed
    ? await change({ expect: plan.from, startInstalls: options.yes || isAsked, note: options.message })
    : { revision: plan.from, changed: false, installs: [] };
  if (options.json) printJson({ ...applied, plan });
  else if (applied.changed) console.log(`Revision ${applied.revision} is in force.`);
}
