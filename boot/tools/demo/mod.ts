import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import fleetText from "../../../examples/lab/fleet.ts" with { type: "text" };
import { compileFile } from "../../../infra/compile/mod.ts";
import { listOf } from "../../../infra/values.ts";
import {
  buildInitrd,
  findKernel,
  type FirmwareOptions,
  GUEST_BOOTED,
  Machine,
  Namespace,
  type Program,
} from "../../../mod/lab/mod.ts";
import { printable } from "../../../mod/text/printable.ts";
import { formatEvent } from "../../state/events/print.ts";
import { Keys } from "../../state/keys.ts";
import { type MachineKind, missingPackages } from "./needs.ts";

export interface DemoOptions {
  readonly machine: MachineKind;
  readonly console?: boolean;
}

const BRIDGE = "lab0";
const ADDRESS = "192.0.2.1/24";
const SIGNALS = { SIGINT: 130, SIGTERM: 143 } as const;
const TITLES = {
  secure: "a UEFI machine with Secure Boot on, which trusts only those two certificates",
  uefi: "a UEFI machine that boots by PXE",
  bios: "a BIOS machine that boots by PXE",
} as const;

/** Serves the example fleet on a private network, boots one of its hosts there, and tells what happens. */
export async function runDemo(options: DemoOptions): Promise<void> {
  assertPossible(options.machine);
  const stopped = Promise.withResolvers<number>();
  for (const [signal, code] of Object.entries(SIGNALS)) {
    Deno.addSignalListener(signal as Deno.Signal, () => stopped.resolve(code));
  }
  step(`Making a private network, ${ADDRESS}, isolated from this computer's own networks`);
  const namespace = await Namespace.create();
  let code: number;
  try {
    // Ctrl-C also stops the service and QEMU, which can cause an error before our own signal arrives. Wait for the
    // signal, so that an interruption is not reported as a failure.
    const shown = show(namespace, options).then(() => 0, async (error) => {
      await sleep(200);
      throw error;
    });
    code = await Promise.race([stopped.promise, shown]);
  } finally {
    await namespace.close();
    step("Removed the network, the machine and the files");
  }
  if (code === 0) console.log("\nStart a fleet of your own with: bootloom init");
  Deno.exit(code);
}

function assertPossible(kind: MachineKind): void {
  if (Deno.build.os !== "linux") throw new Error("the demo needs Linux");
  if (Deno.permissions.querySync({ name: "run" }).state !== "granted") {
    throw new Error("this build may not start other programs, such as QEMU; run the demo from a checkout or from npm");
  }
  const missing = missingPackages(kind);
  if (missing.length > 0) {
    throw new Error(`the demo needs more packages; on Debian: sudo apt install ${missing.join(" ")}`);
  }
  if (Deno.uid() !== 0) throw new Error("the demo makes a network namespace, which needs root; run it with sudo");
}

async function show(namespace: Namespace, { machine: kind, console: showsConsole }: DemoOptions): Promise<void> {
  const { dir } = namespace;
  await namespace.addBridge(BRIDGE, [ADDRESS]);
  await Deno.mkdir(`${dir}/files`);
  await Deno.copyFile(findKernel(), `${dir}/files/linux`);
  await Deno.writeFile(`${dir}/files/initrd`, await buildInitrd());
  await Deno.writeTextFile(`${dir}/fleet.ts`, fleetText);
  const host = (await compileFile(`${dir}/fleet.ts`)).compiled.fleet.hosts![kind];
  step("The fleet");
  console.log(fleetText.slice(fleetText.indexOf("export default")).trimEnd().replace(/^/gm, "  "));

  let firmware: FirmwareOptions = { firmware: kind === "bios" ? "bios" : "uefi-pxe" };
  if (kind === "secure") {
    step("Making a CA and a signing key, as `bootloom pki export` does");
    const { store } = new Keys(`${dir}/state`);
    const [ca, signing] = await Promise.all([store.ca(), store.signingIdentity()]);
    firmware = { firmware: "uefi-http", trust: [ca.cert], secureBoot: { db: [signing.cert] } };
  }

  const args = ["serve", "fleet.ts", "--state", "state", "--interface", BRIDGE];
  step(`bootloom ${args.join(" ")}`);
  const service = namespace.spawn([...ownCommand(), ...args], { name: "bootloom serve", cwd: dir });
  follow(service);
  await service.waitFor('"kind":"ready"', 120_000);
  await sleep(0); // lets that event be printed before the next step

  step(`Powering on the host "${kind}": ${TITLES[kind]}`);
  const started = performance.now();
  const machine = await Machine.start(namespace, BRIDGE, { mac: listOf(host.mac)[0], ...firmware });
  if (showsConsole) followConsole(machine);
  const [, commandLine] = await machine.waitFor(GUEST_BOOTED);
  const isSecure = machine.console.text.includes("GUEST secure boot: on");
  if (kind === "secure" && !isSecure) throw new Error("the kernel started, but says that Secure Boot is off");
  step(`Linux is up after ${Math.round((performance.now() - started) / 1000)} s, and reports`);
  console.log(`  Secure Boot:  ${isSecure ? "on" : "off"}\n  Command line: ${printable(commandLine)}`);
}

/** The command that starts this same program, from a checkout or from the bundle. */
function ownCommand(): string[] {
  if (Deno.build.standalone) return [Deno.execPath()];
  const main = fileURLToPath(Deno.mainModule);
  const settings = main.endsWith(".ts")
    ? ["--config", fileURLToPath(new URL("deno.json", Deno.mainModule))]
    : ["--no-config", "--unstable-kv", "--unstable-net", "--unstable-worker-options"];
  return [Deno.execPath(), "run", "--quiet", "--allow-all", ...settings, main];
}

async function follow(service: Program): Promise<void> {
  for await (const line of service.stdout.lines()) {
    if (/^\{.*\}$/.test(line)) console.log(`  ${formatEvent(JSON.parse(line), hasColour())}`);
  }
}

async function followConsole(machine: Machine): Promise<void> {
  for await (const line of machine.console.lines()) if (line.trim()) console.log(`  | ${printable(line)}`);
}

function step(title: string): void {
  console.log(hasColour() ? `\n\x1b[1m${title}\x1b[0m` : `\n${title}`);
}

function hasColour(): boolean {
  return Deno.stdout.isTerminal() && !Deno.noColor;
}
