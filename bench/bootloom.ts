import { cpSync, existsSync, rmSync } from "node:fs";
import type { Fleet, Host, Settings } from "../infra/types/mod.ts";
import type { Program } from "../mod/lab/mod.ts";
import { KeyStore } from "../mod/pki/mod.ts";
import { V8_FLAGS } from "../packaging/flags.ts";
import { LINK, plannedHosts, RACKS, SERVER } from "./plan.ts";
import { type Contender, DENO, DEVICE, type Rig, TOP } from "./rig.ts";

/** `bootloom serve` with its defaults. Its events go to a file, as they would to a journal. */
export class Service implements AsyncDisposable {
  private constructor(readonly rig: Rig, readonly program: Program, readonly startSeconds: number) {}

  /** Without a fleet it serves the revision that the previous run stored. */
  static async start(rig: Rig, fleet?: string): Promise<Service> {
    const [state, log] = [`${rig.dir}/state`, rig.write("events.jsonl", "")];
    if (fleet) rmSync(state, { recursive: true, force: true });
    if (fleet && existsSync(`${rig.dir}/keys`)) cpSync(`${rig.dir}/keys`, `${state}/keys`, { recursive: true });
    const flags = [V8_FLAGS, ...Deno.env.get("BENCH_DENO_FLAGS")?.match(/\S+/g) ?? []];
    const main = Deno.env.get("BENCH_PROGRAM") ?? `${TOP}/main.ts`;
    const serve = [...DENO, ...flags, main, "serve", ...fleet ? [fleet] : [], "--state", state, "--interface", DEVICE];
    const started = performance.now();
    const program = rig.server.spawn(["sh", "-c", 'exec "$@" >"$0"', log, ...serve], { name: "bootloom serve" });
    await rig.until(program, () => Deno.readTextFileSync(log).includes('"kind":"ready"'));
    return new Service(rig, program, (performance.now() - started) / 1000);
  }

  /** Waits for an event that matches, among the lines of JSON. */
  async logged(pattern: RegExp): Promise<void> {
    await this.rig.until(this.program, () => pattern.test(Deno.readTextFileSync(`${this.rig.dir}/events.jsonl`)));
  }

  /** Resident megabytes, now and at most so far. */
  memory(): { resident: number; peak: number } {
    const status = Deno.readTextFileSync(`/proc/${this.program.pid}/status`);
    const read = (name: string): number => Number(new RegExp(`${name}:\\s*(\\d+)`).exec(status)![1]) * 1024 / 1e6;
    return { resident: read("VmRSS"), peak: read("VmHWM") };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    // Allow time for the service to write a CPU profile, if one was asked for.
    await this.program.stop(60_000);
  }
}

/** A fleet of `count` hosts that boot the file `kernel`. */
export function fleetOf(count: number, settings: Settings = {}, more: Fleet = {}): Fleet {
  const hosts = plannedHosts(count).map(({ name, ...host }): [string, Host] => [name, { extends: "worker", ...host }]);
  return {
    networks: { link: LINK, racks: { subnet: RACKS.subnet } },
    profiles: {
      linux: { type: "linux", kernel: "kernel", args: ["hostname={{ host.name }}", "role={{ vars.role }}"] },
    },
    templates: { worker: { profile: "linux", vars: { role: "worker" }, ...settings } },
    hosts: Object.fromEntries(hosts),
    ...more,
  };
}

/** Writes such a fleet, and gives the contender that serves it. */
export function bootloom(rig: Rig, count = 0, settings: Settings = {}, more: Fleet = {}): Contender<Service> {
  if (!existsSync(`${rig.files}/kernel`)) rig.addFile("kernel", 4096);
  const file = rig.write(`fleet-${count}.ts`, `export default ${JSON.stringify(fleetOf(count, settings, more))};\n`);
  return { name: "Bootloom", start: () => Service.start(rig, file) };
}

/** Runs `apply` with a fleet in which every host's script differs, so that each is checked again. Gives its seconds. */
export async function applyChange(rig: Rig, count: number): Promise<number> {
  const fleet = rig.write(
    "changed.ts",
    `import fleet from "./fleet-${count}.ts";\nfleet.templates.worker.vars.role = "changed";\nexport default fleet;\n`,
  );
  const apply = [...DENO, `${TOP}/main.ts`, "apply", fleet, "--state", `${rig.dir}/state`, "--json"];
  const started = performance.now();
  const { changed, plan } = JSON.parse((await rig.server.run(apply, { timeoutMs: 600_000 })).stdout);
  if (!changed || plan.hosts.changed !== count) throw new Error(`the apply did not change all ${count} hosts`);
  return (performance.now() - started) / 1000;
}

/** Makes the keys once, in `keys`, for Bootloom and nginx alike. */
export async function makeKeys(rig: Rig): Promise<void> {
  const store = KeyStore.open(`${rig.dir}/keys`);
  await Promise.all([store.serverIdentity([SERVER]), store.signingIdentity()]);
}
