import { compileFile } from "../../../infra/compile/mod.ts";
import { type Fault, FleetError, formatWithoutSeverity, hasErrors } from "../../../infra/fault.ts";
import { FleetIndex } from "../../../infra/fleet_index.ts";
import { openCache } from "../../media/cache.ts";
import { checkFleet } from "../../preview/check/mod.ts";
import { about, type Finding } from "./finding.ts";
import { checkInterfaces, checkPrivileges, checkState, findLoaders } from "./machine.ts";
import { probeDhcp } from "./other_servers.ts";
import { checkPorts, type ServicePorts } from "./ports.ts";
import { checkStateFiles } from "./state_files.ts";
import { checkCertificates, checkTls } from "./tls.ts";

export type { Finding };

export interface DoctorOptions {
  readonly fleet?: string;
  readonly stateDir: string;
  readonly interfaces: readonly string[];
  readonly ports: ServicePorts;
  /** Whether to broadcast a request to find other DHCP servers. Without it the doctor sends no packet. */
  readonly probe?: boolean;
}

const FAULTS_SHOWN = 20;

/** Checks what `serve` needs from this machine. It changes nothing, and may run while the service does. */
export async function* examine(options: DoctorOptions): AsyncGenerator<Finding> {
  const { stateDir, ports } = options;
  const { index, findings } = options.fleet ? await examineFleet(options.fleet, stateDir) : { findings: [] };
  yield* findings;
  if (Deno.build.os !== "linux") return yield about("interface")("fault", "the service runs only on Linux");
  const links = yield* checkInterfaces(options.interfaces, index);
  if (ports.dhcp) yield* checkPrivileges(links);
  for (const link of links) yield* checkPorts(link, ports, stateDir);
  const state = checkState(stateDir);
  yield state;
  if (state.status !== "fault") yield* checkStateFiles(stateDir);
  yield* findLoaders(index !== undefined);
  if (ports.https) yield* checkTls(index);
  yield* checkCertificates(stateDir, index);
  for (const link of options.probe ? links : []) yield* await probeDhcp(link, index);
}

async function examineFleet(file: string, stateDir: string): Promise<{ index?: FleetIndex; findings: Finding[] }> {
  const finding = about("fleet");
  const describe = (faults: readonly Fault[]): Finding[] => {
    const shown = faults.toSorted((a, b) => a.severity.localeCompare(b.severity)).slice(0, FAULTS_SHOWN).map((fault) =>
      finding(fault.severity === "error" ? "fault" : "warning", formatWithoutSeverity(fault))
    );
    const more = faults.length - shown.length;
    return more > 0 ? [...shown, finding("warning", `and ${more} more, which bootloom check lists`)] : shown;
  };
  try {
    const compilation = await compileFile(file);
    const found = await checkFleet(compilation, { stateDir, cache: openCache(stateDir) });
    const faults = [...compilation.faults, ...compilation.locate(found)];
    const sound = hasErrors(faults) ? [] : [finding("ok", `${file} is sound, and its files and loaders are here`)];
    const index = hasErrors(compilation.faults) ? undefined : new FleetIndex(compilation.compiled);
    return { index, findings: [...describe(faults), ...sound] };
  } catch (error) {
    if (error instanceof FleetError) return { findings: describe(error.faults) };
    throw error;
  }
}
