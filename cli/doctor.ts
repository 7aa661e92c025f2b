import type { Command } from "commander";
import type { DoctorOptions } from "../boot/tools/doctor/mod.ts";
import { counted } from "../mod/text/counted.ts";
import { printable } from "../mod/text/printable.ts";
import { portNumber, stateOption, withExamples } from "./options.ts";

const PORTS = { dhcp: 67, pxe: 4011, tftp: 69, http: 80, https: 443 } as const;
const MARKS = { ok: ["ok", 32], warning: ["warning", 33], fault: ["FAULT", 31] } as const;

type Protocol = keyof typeof PORTS;

type Flags = Record<Protocol, boolean> & Record<`${Protocol}Port`, number> & {
  readonly state: string;
  readonly interface?: string[];
  readonly probeDhcp?: boolean;
  readonly json?: boolean;
};

export function register(program: Command): void {
  const command = program.command("doctor")
    .description("check that this machine can serve: ports, privileges, loaders, TLS; exit 1 on a fault")
    .argument("[fleet]", "also check this fleet, and that the machine has what it needs")
    .option(
      "-i, --interface <name>",
      "an interface to serve; repeat it for more",
      (name, names: string[] = []) => [...names, ...name.split(",")],
    )
    .addOption(stateOption())
    .option("--probe-dhcp", "broadcast a DHCP request on each interface, and listen for other servers")
    .option("--json", "print the findings as JSON");
  for (const [name, port] of Object.entries(PORTS)) {
    command.option(`--${name}-port <port>`, `the ${name.toUpperCase()} port to check`, portNumber, port);
    command.option(`--no-${name}`, `skip the ${name.toUpperCase()} checks`);
  }
  withExamples(command, "doctor --interface eth1", "doctor fleet.ts --interface eth1 --probe-dhcp").action(doctor);
}

async function doctor(fleet: string | undefined, flags: Flags): Promise<void> {
  const { examine } = await import("../boot/tools/doctor/mod.ts");
  const isOn = (name: Protocol): boolean => flags[name] && (name !== "pxe" || flags.dhcp);
  const ports: DoctorOptions["ports"] = Object.fromEntries(
    (Object.keys(PORTS) as Protocol[]).filter(isOn).map((name) => [name, flags[`${name}Port`]]),
  );
  const interfaces = [...new Set(flags.interface)];
  const colour = Deno.stdout.isTerminal() && !Deno.noColor;
  const findings = [];
  for await (const finding of examine({ fleet, stateDir: flags.state, interfaces, ports, probe: flags.probeDhcp })) {
    findings.push(finding);
    if (flags.json) continue;
    const [word, tint] = MARKS[finding.status];
    const mark = colour ? `\x1b[${tint}m${word.padEnd(8)}\x1b[0m` : word.padEnd(8);
    console.log(mark + printable(`${finding.topic.padEnd(13)}${finding.message}`));
  }
  const faults = findings.filter(({ status }) => status === "fault").length;
  Deno.exitCode = faults ? 1 : 0;
  if (flags.json) console.log(JSON.stringify({ ok: faults === 0, findings }, null, 2));
  else console.log(faults ? `\n${counted(faults, "fault")} to mend` : "\nNo fault found");
}
