import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { StateBusyError, StoreError } from "../infra/store/mod.ts";
import { messageOf } from "../mod/text/printable.ts";
import { Admin, type AdminOptions } from "./api/admin.ts";
import { readContact } from "./api/contact.ts";
import { FleetFile } from "./operate/fleet_file.ts";
import { assertInterfaces } from "./serve/interfaces.ts";
import { Service, type ServiceOptions } from "./serve/service.ts";
import { Core, type CoreOptions } from "./state/core.ts";
import { EventPrinter } from "./state/events/print.ts";

const WAIT_FOR_COMMAND_MS = 3000;
/** A start waits this long for the fleet file, and then serves the stored revision until the file has been loaded. */
const WAIT_FOR_FILE_MS = 3000;

export interface RunOptions extends CoreOptions, ServiceOptions {
  /** Without it the stored revision is served. */
  readonly fleet?: string;
  readonly watch: boolean;
  readonly graceMs: number;
  readonly json: boolean;
  /** `false` turns the admin port off. */
  readonly admin?: AdminOptions | false;
}

/** Runs the `serve` process from start to end. It resolves once a signal has stopped the service. */
export async function runService(options: RunOptions): Promise<void> {
  assertInterfaces(options.interfaces);
  const onHangUp = holdHangUps();
  const core = await openCore(options);
  const { events } = core;
  const printer = new EventPrinter(options.json);
  events.subscribe((event) => printer.print(event));
  const file = options.fleet === undefined ? undefined : new FleetFile(core, options.fleet, options);
  const admin = new Admin(core);
  try {
    const { loading } = await prepare(core, file);
    const service = await Service.start(core, options);
    const node = { core, service, fleetFile: file?.path, fileStatus: file && (() => file.status) };
    await admin.listen(node, options.admin ?? {}).catch(
      async (error) => {
        await service.close(0);
        throw error;
      },
    );
    surviveFaults(core);
    const stopped = stopSignal();
    onHangUp(() => reload(core, file));
    // `ready` names the revision made from the file, so it waits for the load even though machines are answered.
    if (!await Promise.race([loading, stopped])) announceReady(core, service, options, admin.url);
    const signal = await stopped;
    const running = service.transfers().length;
    const wait = running > 0 ? `; ${running} transfers have ${options.graceMs / 1000} s to finish` : "";
    events.emit({ kind: "service", outcome: "stopping", message: `stopping on ${signal}${wait}` });
    await Promise.all([file?.close(), service.close(options.graceMs)]);
  } finally {
    await file?.close();
    await admin.close();
    await core.close();
    await Promise.race([printer.flush(), sleep(1000, undefined, { ref: false })]);
  }
}

function announceReady(core: Core, service: Service, options: RunOptions, admin: string | undefined): void {
  const ports = Object.entries({ ...options.dhcpPorts, ...core.ports }).filter(([, port]) => port)
    .map((entry) => entry.join(" "));
  const { revision } = core.fleets.current;
  const where = `${options.interfaces.join(", ")} (${service.addresses.join(", ")})`;
  const message = `serving revision ${revision} on ${where}: ${ports.join(", ")}`;
  core.events.emit({ kind: "ready", revision, admin, message });
}

/** Waits briefly if a command has locked the state folder, and fails at once if another service has. */
async function openCore(options: CoreOptions): Promise<Core> {
  const started = performance.now();
  for (let tries = 0;; tries++) {
    try {
      return await Core.open(options);
    } catch (error) {
      if (!(error instanceof StateBusyError) || performance.now() - started > WAIT_FOR_COMMAND_MS) throw error;
      if (tries > 2 && readContact(options.stateDir)) throw error;
      await sleep(50);
    }
  }
}

/** Resolves once there is a revision to serve, if there can be one. The fleet file may then still be `loading`. */
async function prepare(core: Core, file: FleetFile | undefined): Promise<{ loading?: Promise<void> }> {
  try {
    await core.load();
    // The file may be rejected or held, and the stored revision must then be served from this node's folder too.
    if (file && core.database.isShared) {
      await core.fleets.useOwnPaths({ base: dirname(file.path), sources: [file.path] });
    }
  } catch (error) {
    const isOutage = core.database.isShared && error instanceof StoreError && core.database.problem !== undefined;
    if (!isOutage || !await core.fleets.useLocalCopy()) throw error;
    const message = `${
      messageOf(error)
    }; known hosts boot from this node's copy of revision ${core.fleets.current.revision}`;
    core.events.emit({ kind: "store", outcome: "failed", level: "error", message });
    // This reload fails as well, and is then retried until the store is back.
    file?.start();
    return {};
  }
  const loading = file?.start();
  const { revision } = core.fleets.current;
  if (revision === 0) await loading;
  else if (await Promise.race([loading, sleep(WAIT_FOR_FILE_MS, "late", { ref: false })])) {
    const message = `the fleet file is still being loaded, so revision ${revision} is served meanwhile`;
    core.events.emit({ kind: "service", outcome: "limited", level: "warn", message });
  }
  if (core.fleets.current.revision === 0) {
    const message = "no fleet is stored yet, so nothing is answered; run: bootloom apply FLEET";
    core.events.emit({ kind: "fleet", outcome: "empty", level: "warn", message });
  }
  return { loading };
}

/** Turns uncaught errors into events, so that a bug in one request does not end every other machine's boot. */
function surviveFaults(core: Core): void {
  const survive = (event: Event, error: unknown): void => {
    event.preventDefault();
    core.events.emit({
      kind: "service",
      outcome: "failed",
      level: "error",
      message: `a fault in Bootloom: ${error instanceof Error ? error.stack : error}`,
    });
  };
  addEventListener("unhandledrejection", (event) => survive(event, event.reason));
  addEventListener("error", (event) => survive(event, event.error));
}

/** A SIGHUP with no listener ends the process. So listen from the start, and pass an early one to the handler later. */
function holdHangUps(): (handler: () => void) => void {
  let isHeld = false;
  let handle = (): void => void (isHeld = true);
  Deno.addSignalListener("SIGHUP", () => handle());
  return (handler) => {
    handle = handler;
    if (isHeld) handle();
  };
}

function reload(core: Core, file: FleetFile | undefined): void {
  if (file) return void file.reload();
  const message = "SIGHUP: no fleet file was given, so there is nothing to reload";
  core.events.emit({ kind: "fleet", outcome: "unchanged", message });
}

function stopSignal(): Promise<string> {
  let isStopping = false;
  return new Promise((resolve) => {
    for (const signal of ["SIGTERM", "SIGINT"] as const) {
      Deno.addSignalListener(signal, () => {
        // A second Ctrl-C exits at once. That is safe, because every change that was acknowledged is on disk.
        if (isStopping && signal === "SIGINT") Deno.exit(130);
        isStopping = true;
        resolve(signal);
      });
    }
  });
}
