import { existsSync, writeFileSync } from "node:fs";
import { type Command, InvalidArgumentError, Option } from "commander";
import { KINDS } from "../infra/import/kinds.ts";
import type { ImportedLease, Kind } from "../infra/import/mod.ts";
import { parseIpv4, parseSubnet, type Subnet } from "../mod/net/ipv4.ts";
import { printable } from "../mod/text/printable.ts";
import { connect, type ConnectOptions, withConnection } from "./connect.ts";
import { withExamples } from "./options.ts";

interface Flags extends ConnectOptions {
  format: "ts" | "json";
  json?: boolean;
  from?: Kind;
  output?: string;
  subnet?: Subnet[];
  address?: string;
  root?: string;
  hosts?: string;
  resolve?: boolean;
}

const SYSTEM_HOSTS = "/etc/hosts";

export function register(program: Command): void {
  const command = program.command("import")
    .description("turn another server's configuration into a fleet, or load its leases")
    .argument("<file>", "a bootptab, pybootd, pixie, dhcpd or dnsmasq configuration, a lease file, or a CSV host list")
    .addOption(new Option("--format <format>", "how to write the fleet").choices(["ts", "json"]).default("ts"))
    .option("--json", "the same as --format json")
    .addOption(new Option("--from <kind>", "what the file is (default: detected)").choices(KINDS))
    .option("-o, --output <file>", "write the fleet to this new file (default: standard output)")
    .option("--subnet <cidr>", "a subnet that the source does not state; may be repeated", addSubnet)
    .option("--address <ip>", "the old server's own address, for settings that use it without stating it", address)
    .option("--root <folder>", "where the boot files are now")
    .option("--hosts <file>", `addresses for the names in the source (default: ${SYSTEM_HOSTS})`)
    .option("--resolve", "ask the system's resolver for names that the hosts file lacks");
  withConnection(command).action((file: string, flags: Flags) =>
    run(file, flags, ["state", "server"].some((name) => command.getOptionValueSource(name) === "cli"))
  );
  withExamples(
    command,
    "import /etc/dhcp/dhcpd.conf --root /srv/tftp -o fleet.ts",
    "import /var/lib/misc/dnsmasq.leases --state /var/lib/bootloom",
  );
}

/** `hasTarget` means that --state or --server was given on the command line. Leases are loaded only then. */
async function run(file: string, flags: Flags, hasTarget: boolean): Promise<void> {
  const { formatNote, importSource, parseHostsFile, printJson, printTypeScript, readSource } = await import(
    "../infra/import/mod.ts"
  );
  if (flags.output && existsSync(flags.output)) throw new Error(`${flags.output} exists already; name a new file`);
  const hostsFile = flags.hosts ?? (existsSync(SYSTEM_HOSTS) ? SYSTEM_HOSTS : undefined);
  const names = parseHostsFile(hostsFile ? readSource(hostsFile, []).text : "");
  const options = { kind: flags.from, subnets: flags.subnet, address: flags.address, root: flags.root, names };
  let result = importSource(file, options);
  if (flags.resolve && "fleet" in result && result.unresolved.length) {
    await lookUp(result.unresolved, names);
    result = importSource(file, options);
  }
  if (result.notes.length) console.error(result.notes.map(formatNote).join("\n"));
  const isJson = flags.json || flags.format === "json" || /\.json$/i.test(flags.output ?? "");
  if ("leases" in result) return await loadLeases(result.leases, hasTarget ? flags : undefined, isJson);
  if (hasTarget) {
    throw new Error(`--state and --server are for lease files, and ${file} is a ${result.kind} file`);
  }
  const text = isJson ? printJson(result) : printTypeScript(result);
  if (flags.output) writeFileSync(flags.output, text, { flag: "wx" });
  else console.log(text.trimEnd());
}

async function lookUp(wanted: readonly string[], names: Map<string, string[]>): Promise<void> {
  const { lookup } = await import("node:dns/promises");
  const queue = wanted.values();
  const work = async (): Promise<void> => {
    for (const name of queue) {
      // A name that fails is reported by the import, with its line.
      const found = await lookup(name, { family: 4, all: true }).catch(() => []);
      const usable = found.map(({ address }) => address).filter((address) => !address.startsWith("127."));
      if (usable.length) names.set(name, [...new Set(usable)]);
    }
  };
  await Promise.all(Array.from({ length: 8 }, work));
}

async function loadLeases(leases: readonly ImportedLease[], target: Flags | undefined, isJson: boolean): Promise<void> {
  if (!target) {
    if (isJson) return console.log(JSON.stringify(leases, null, 2));
    throw new Error(
      "this is a lease file; load it with --state DIR or --server URL, or list it with --json",
    );
  }
  await using control = await connect(target, "create");
  const result = await control.importLeases(leases);
  for (const { address, mac, reason } of result.skipped) {
    console.error(printable(`skipped ${address} of ${mac}: ${reason}`));
  }
  console.log(isJson ? JSON.stringify(result, null, 2) : `Loaded ${result.imported} of ${leases.length} live leases.`);
}

function addSubnet(text: string, earlier: Subnet[] = []): Subnet[] {
  const subnet = parseSubnet(text);
  if (!subnet) throw new InvalidArgumentError("Expected a subnet such as 192.0.2.0/24.");
  if (earlier.some((other) => other.base <= subnet.broadcast && subnet.base <= other.broadcast)) {
    throw new InvalidArgumentError("It overlaps an earlier --subnet.");
  }
  return [...earlier, subnet];
}

function address(text: string): string {
  if (parseIpv4(text) === undefined) throw new InvalidArgumentError("Expected an address such as 192.0.2.1.");
  return text;
}
