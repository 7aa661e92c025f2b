import type { Command } from "commander";
import type { HostQuery, HostRow } from "../boot/operate/control.ts";
import { connect, type ConnectOptions, withConnection } from "./connect.ts";
import { withExamples } from "./options.ts";
import { formatTime, printJson, printTable } from "./output.ts";

export function register(program: Command): void {
  const command = program.command("hosts")
    .description("list hosts and other machines, with their stage, install and facts")
    .argument("[search]", "text in a name, an address, a profile or a fact")
    .option("--stage <stage>", "only machines at this stage, such as held")
    .option("--json", "print JSON")
    .action(hosts);
  withExamples(withConnection(command), "hosts", "hosts rack4", "hosts --stage held");
}

async function hosts(
  search: string | undefined,
  options: ConnectOptions & Pick<HostQuery, "stage"> & { json?: boolean },
): Promise<void> {
  const { STAGES } = await import("../boot/state/stage.ts");
  if (options.stage && !STAGES.includes(options.stage)) throw new Error(`the stages are ${STAGES.join(", ")}`);
  await using control = await connect(options);
  const { hosts } = await control.hosts({ search, stage: options.stage });
  if (options.json) return printJson(hosts);
  printTable(
    ["NAME", "MAC", "ADDRESS", "PROFILE", "INSTALL", "STAGE", "LAST SEEN", "FACTS"],
    hosts.map((row) => [
      row.declared ? row.name : `(${row.hostname ?? "undeclared"})`,
      row.macs.join(",") || row.uuid,
      row.address,
      row.approved ? `${row.profile} (approved)` : row.profile,
      describeInstall(row),
      row.stage,
      row.lastSeen && formatTime(row.lastSeen),
      Object.entries(row.facts ?? {}).map((entry) => entry.join("=")).join(" "),
    ]),
    search || options.stage ? "no machine matches" : "no host is declared, and no machine has been seen",
  );
}

function describeInstall({ install }: HostRow): string | undefined {
  if (!install?.step) return install?.state;
  return `${install.step} ${install.attempts > 0 ? `started ${install.attempts}x` : "due"}${
    install.state === "failed" ? ", no try left" : ""
  }`;
}
