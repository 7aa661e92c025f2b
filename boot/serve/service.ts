import { existsSync } from "node:fs";
import { isUrl, rootOf } from "../../infra/compiled.ts";
import type { FleetIndex } from "../../infra/fleet_index.ts";
import { listInterfaces, type NetworkInterface } from "../../mod/socket/mod.ts";
import { messageOf } from "../../mod/text/printable.ts";
import { suggest } from "../../mod/text/suggest.ts";
import { WorkerEngine } from "../../mod/tftp/mod.ts";
import { namedFiles, prefetch } from "../media/cache.ts";
import type { Core } from "../state/core.ts";
import type { EventFields } from "../state/events/event.ts";
import { Peers } from "../state/peers.ts";
import { RecordCopy } from "../state/record_copy.ts";
import type { Allocator } from "./dhcp/allocator.ts";
import { DhcpResponder } from "./dhcp/responder.ts";
import { Dhcp6Responder } from "./dhcp6/responder.ts";
import { FileTree } from "./files/tree.ts";
import { WebServer } from "./http/server.ts";
import { type DhcpPorts, Link, ListenError, routable, type Servers } from "./link.ts";
import { serveTftp } from "./tftp/server.ts";
import type { Transfer } from "./transfer.ts";

const EVERY_MS = {
  links: 1000,
  store: 400,
  clock: 1000,
  copy: 1000,
  nodes: 3000,
  certificate: 60_000,
  leases: 600_000,
} as const;

/** The kinds of event in which recurring tasks report their health. */
type TaskKind = "service" | "fleet" | "store" | "clock" | "tls" | "leases" | "copy" | "nodes";

export interface ServiceOptions {
  readonly interfaces: readonly string[];
  readonly dhcpPorts: DhcpPorts;
}

/** Refuses to go on unless every interface is named and is there. */
export function assertInterfaces(names: readonly string[]): void {
  const present = listInterfaces();
  const missing = names.find((name) => !present.some((link) => link.name === name));
  if (missing !== undefined) {
    throw new ListenError(
      `there is no interface named ${JSON.stringify(missing)}; ${suggest(missing, present.map(({ name }) => name))}`,
    );
  }
  if (names.length > 0) return;
  const lines = present.map(({ name, up, ipv4, ipv6 }) =>
    `  ${name.padEnd(16)}${
      [...ipv4, ...ipv6].map(({ address, prefix }) => `${address}/${prefix}`).join(" ") || "no address"
    }${up ? "" : " (down)"}`
  );
  throw new ListenError(
    ["Bootloom answers only where it is told to. Name one or more of these with --interface:", ...lines].join("\n"),
  );
}

/** A running boot server: the sockets of each named interface, over one {@link Core}. */
export class Service {
  readonly #servers: Servers;
  readonly #links: Link[];
  readonly #tftpEngine = new WorkerEngine();
  readonly #timers = new Set<ReturnType<typeof setTimeout>>();
  /** The present failure of each recurring task, so that a failure is reported once, and so is the recovery. */
  readonly #complaints = new Map<string, string>();
  #interfaces: NetworkInterface[] = [];
  #turn: Promise<unknown> = Promise.resolve();
  #isClosed = false;
  #copy: RecordCopy | undefined;

  private constructor(readonly core: Core, readonly options: ServiceOptions) {
    const tree = new FileTree(core);
    const web = new WebServer(core, tree, () => this.addresses);
    this.#servers = {
      fleets: core.fleets,
      ports: core.ports,
      web,
      dhcp: new DhcpResponder(core),
      dhcpPorts: options.dhcpPorts,
      newDhcp6: () => new Dhcp6Responder(core),
      startTftp: (name, family) => serveTftp(core, tree, { interface: name, family, engine: this.#tftpEngine }),
    };
    this.#links = [...new Set(options.interfaces)].map((name) => new Link(name, this.#servers));
  }

  /** Throws a `ListenError` when a port cannot be opened. */
  static async start(core: Core, options: ServiceOptions): Promise<Service> {
    assertInterfaces(options.interfaces);
    const service = new Service(core, options);
    try {
      if (core.database.isShared) await service.#joinNodes();
      await service.#updateLinks();
    } catch (error) {
      await service.close(0);
      throw error;
    }
    core.fleets.onChange((index) => service.#attempt("fleet", () => service.#activate(index)));
    await service.#attempt("fleet", () => service.#activate(core.fleets.current));
    service.#repeat("service", EVERY_MS.links, () => service.#updateLinks());
    service.#repeat("store", EVERY_MS.store, () => service.#followStore());
    service.#repeat("clock", EVERY_MS.clock, () => service.#reportJump());
    service.#repeat("tls", EVERY_MS.certificate, () => service.#refreshTls());
    service.#repeat("leases", EVERY_MS.leases, () => core.leases.sweep());
    return service;
  }

  /** Our addresses on the named interfaces. */
  get addresses(): string[] {
    return this.#interfaces.flatMap(routable);
  }

  /** Holds the open DHCP offers, which `explain` must take into account. */
  get allocator(): Allocator {
    return this.#servers.dhcp.leasing.allocator;
  }

  /** What is wrong now, one line each. */
  get problems(): string[] {
    return [...this.#complaints.values()];
  }

  /** The transfers in progress. */
  transfers(): Transfer[] {
    const web = [...this.#servers.web.app.transfers].map(({ request, served, sent, size, startedAt }) => (
      { ...request.who, transport: request.transport, what: served.what, sent, size, ms: performance.now() - startedAt }
    ));
    const tftp = this.#links.flatMap((link) => [...link.tftp.values()].flatMap((server) => server.transfers()));
    return [
      ...web,
      ...tftp.map(({ address, context, name, sent, size, ms }) => (
        {
          address,
          ...context?.request.who,
          transport: "tftp" as const,
          what: this.core.events.clean(context?.served?.what ?? name),
          sent,
          size,
          ms,
        }
      )),
    ];
  }

  /** Stops answering, and gives the transfers that are running `graceMs` to finish. The core stays open. */
  async close(graceMs: number): Promise<void> {
    this.#isClosed = true;
    for (const timer of this.#timers) clearTimeout(timer);
    await this.#turn;
    await Promise.all([...this.#links.map((link) => link.close(graceMs)), this.#servers.web.close(graceMs)]);
    await this.#tftpEngine.close();
    await this.#copy?.save(true).catch(() => {});
  }

  async #joinNodes(): Promise<void> {
    const copy = this.#copy = new RecordCopy(this.core.state);
    await copy.load();
    // The start has reported this failure already. Record it, so that the recovery is reported too.
    if (this.core.state.problem) this.#complaints.set("the store", this.core.state.problem);
    const peers = await Peers.join(this.core.database, this.core.keys);
    this.#repeat("copy", EVERY_MS.copy, () => copy.save());
    this.#repeat("nodes", EVERY_MS.nodes, async () => {
      if (this.core.state.problem) return;
      // A failure of the store is reported by the store's own task.
      await peers.compare(this.addresses).then(
        (problem) => this.#complain("the set of nodes", "nodes", problem),
        () => {},
      );
    });
  }

  async #followStore(): Promise<void> {
    await this.core.load();
    await this.core.database.retryWriting();
    await this.core.reconcile();
  }

  #reportJump(): void {
    const jump = this.core.leases.clock.takeJump();
    if (Math.abs(jump) < 1000) return;
    const message =
      `the clock jumped ${jump > 0 ? "forward" : "back"} by ${Math.round(Math.abs(jump) / 60_000)} minutes; ` +
      "for 24 hours, a lease must have expired on both the old and the new clock";
    this.#say({ kind: "clock", outcome: "jumped", level: "warn", message });
  }

  async #activate(index: FleetIndex): Promise<void> {
    // Both are tried again, and reported, by their recurring tasks.
    await Promise.allSettled([this.core.reconcile(), this.#updateLinks()]);
    await this.#refreshTls();
    if (this.core.database.isShared) this.#complain("the folder of boot files", "fleet", missingRoot(index));
    const served = this.addresses.some((address) => index.networkOf(address));
    if (!served && this.options.dhcpPorts.dhcp && index.revision > 0) {
      const message = `no declared network holds one of our addresses (${
        this.addresses.join(", ") || "none yet"
      }), so DHCP answers only relays`;
      this.#say({ kind: "service", outcome: "limited", level: "warn", message });
    }
    prefetch(this.core.cache, index.compiled, (error) => {
      this.#say({ kind: "cache", outcome: "failed", level: "error", message: messageOf(error) });
    });
  }

  async #refreshTls(): Promise<void> {
    const { fleet } = this.core.fleets.current;
    const { tls } = this.#servers.web;
    if (!this.core.ports.https || this.addresses.length === 0) return;
    const places = [fleet.networks, fleet.templates, fleet.hosts, fleet.rules, [fleet.unknownHosts ?? {}]];
    const wantsHttps = (settings: { httpBoot?: unknown; installerUrls?: unknown }): boolean =>
      settings.httpBoot === "https" || settings.installerUrls === "https";
    if (tls.isStarted || fleet.tls || places.some((place) => Object.values(place ?? {}).some(wantsHttps))) {
      await tls.refresh();
    }
  }

  #updateLinks(): Promise<void> {
    const update = async (): Promise<void> => {
      if (this.#isClosed) return;
      const before = this.addresses.join();
      this.#interfaces = listInterfaces().filter(({ name }) => this.options.interfaces.includes(name));
      const failures: unknown[] = [];
      for (const link of this.#links) {
        const found = this.#interfaces.find(({ name }) => name === link.name);
        const problem = !found
          ? "has gone"
          : !found.up
          ? "is down"
          : routable(found).length === 0
          ? "has no address"
          : undefined;
        this.#complain(
          `interface ${link.name}`,
          "service",
          problem && `interface ${link.name} ${problem}; it is served as soon as it can be`,
        );
        await link.update(found).catch((error) => failures.push(error));
      }
      if (before !== this.addresses.join() && this.#servers.web.tls.isStarted) await this.#refreshTls();
      if (failures.length > 0) throw failures[0];
    };
    const result = this.#turn.then(update);
    this.#turn = result.catch(() => {});
    return result;
  }

  #repeat(kind: TaskKind, everyMs: number, task: () => void | Promise<void>): void {
    const timer = setTimeout(async () => {
      this.#timers.delete(timer);
      await this.#attempt(kind, task);
      if (!this.#isClosed) this.#repeat(kind, everyMs, task);
    }, everyMs);
    this.#timers.add(timer);
  }

  async #attempt(kind: TaskKind, task: () => void | Promise<void>): Promise<void> {
    this.#complain(`the ${kind}`, kind, await Promise.try(task).then(() => undefined, messageOf));
  }

  #complain(about: string, kind: TaskKind, problem: string | undefined): void {
    const had = this.#complaints.get(about);
    if (problem === had) return;
    if (problem) this.#complaints.set(about, problem);
    else this.#complaints.delete(about);
    this.#say(
      problem
        ? { kind, outcome: "failed", level: "error", message: problem }
        : { kind, outcome: "recovered", message: `${about} works again` },
    );
  }

  #say(fields: EventFields): void {
    if (!this.#isClosed) this.core.events.emit(fields);
  }
}

/** A revision names the folder that it was applied from, which may be on another machine. */
function missingRoot({ compiled }: FleetIndex): string | undefined {
  const root = rootOf(compiled);
  if (isUrl(root) || existsSync(root) || ![...namedFiles(compiled)].some((file) => typeof file === "string")) return;
  return `this node has no folder ${root}, where the fleet keeps its boot files; copy them there, or use --root`;
}
