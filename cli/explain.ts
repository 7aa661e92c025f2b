import { type Command, Option } from "commander";
import type { Explanation, Question } from "../boot/preview/explain/types.ts";
import { CLIENT_KINDS } from "../infra/clients.ts";
import { FleetError, hasErrors } from "../infra/fault.ts";
import { ARCHES } from "../infra/values.ts";
import { connect, type ConnectOptions, withConnection } from "./connect.ts";
import { withExamples } from "./options.ts";
import { hasColour, printJson } from "./output.ts";
import { readFleet } from "./proposal.ts";

type Options = ConnectOptions & Omit<Question, "machine"> & { json?: boolean };

const FLEET_FILE = /\.(m?[jt]s|json|ya?ml)$/i;

export function register(program: Command): void {
  const command = program.command("explain")
    .description("show each step of a machine's boot, and how far its last boot got")
    .usage("[options] [fleet] <machine>")
    .argument("[fleet]", "a fleet file; without it, the service's revision in force")
    .argument("[machine]", "a host's name, a MAC or an address")
    .addOption(new Option("--client <kind>", "the kind of client that makes the request").choices(CLIENT_KINDS))
    .addOption(new Option("--arch <arch>", "the machine's architecture").choices(ARCHES))
    .option("--uuid <uuid>", "the UUID that its firmware sends")
    .option("--network <name>", "the machine's network, if it has no reserved address")
    .option("--json", "print JSON")
    .action(explain);
  withExamples(withConnection(command), "explain fleet.ts 52:54:00:00:00:01 --client uefi-http", "explain n1");
}

async function explain(first: string | undefined, second: string | undefined, options: Options): Promise<void> {
  const [file, machine] = second === undefined ? [undefined, first] : [first, second];
  if (machine === undefined || FLEET_FILE.test(machine) && !FLEET_FILE.test(file ?? "")) {
    throw new Error("name the machine, by its MAC or as a host: bootloom explain [FLEET] MACHINE");
  }
  const { client, arch, uuid, network } = options;
  const question = { machine, client, arch, uuid, network };
  const { holdsState } = await import("../boot/api/reach.ts");
  const isAlone = file !== undefined && !options.server && !options.kv && !holdsState(options.state);
  const explanation = await (isAlone ? fromFile(file, question) : fromService(file, question, options));
  if (options.json) return printJson(explanation);
  console.log("%s", (await import("../boot/preview/explain/print.ts")).formatExplanation(explanation, hasColour()));
}

async function fromFile(file: string, question: Question): Promise<Explanation> {
  const [{ compileFile }, { FleetIndex }, { explain }] = await Promise.all([
    import("../infra/compile/mod.ts"),
    import("../infra/fleet_index.ts"),
    import("../boot/preview/explain/mod.ts"),
  ]);
  const { compiled, faults } = await compileFile(file);
  if (hasErrors(faults)) throw new FleetError(faults);
  return await explain(new FleetIndex(compiled), question);
}

async function fromService(file: string | undefined, question: Question, options: Options): Promise<Explanation> {
  const data = file === undefined ? {} : (await readFleet(file)).data;
  await using control = await connect(options);
  return await control.explain({ ...question, ...data });
}
