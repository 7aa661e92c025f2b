import { isUrl, rootOf } from "../../infra/compiled.ts";
import type { FleetIndex } from "../../infra/fleet_index.ts";
import { paced } from "../../infra/pace.ts";
import { Serial } from "../../mod/collections/serial.ts";
import { fileStall } from "../../mod/files/mod.ts";
import { listInterfaces, type NetworkInterface } from "../../mod/socket/mod.ts";
import { messageOf } from "../../mod/text/printable.ts";
import { WorkerEngine } from "../../mod/tftp/mod.ts";
import { namedFiles, prefetch } from "../media/cache.ts";
import type { Core } from "../state/core.ts";
import type { EventFields } from "../state/events/event.ts";
import { Peers } from "../state/peers.ts";
import { RecordCopy } from "../state/record_copy.ts";
import { AMPLE_DESCRIPTORS, descriptorShares } from "./descriptor_shares.ts";
import type { Allocator } from "./dhcp/allocator.ts";
import { DhcpResponder } from "./dhcp/responder.ts";
import { Dhcp6Responder } from "./dhcp6/responder.ts";
import { FileTree } from "./files/tree.ts";
import { WebServer } from "./http/server.ts";
import { wantsHttps } from "./http/wants_https.ts";
import { assertInterfaces, interfaceProblem } from "./interfaces.ts";
import { type DhcpPorts, Link, routable, type Servers } from "./link.ts";
import { type Part, type ProblemKind, Problems } from "./problems.ts";
import { serveTftp } from "./tftp/server.ts";
import type { Transfer } from "./transfer.ts";

const EVERY_MS = {
  links: 1000,
  store: 400,
  clock: 1000,
  copy: 1000,
  nodes: 3000,
  root: 1000,
  files: 1000,
  failingTls: 5000,
  certificate: 60_000,
  leases: 600_000,
} as const;

/** Not a listener: without it, TFTP is served from the main thread. */
const TFTP_WORKER: Part = { name: "the TFTP worker", kind: "service" };
const FILES: Part = { name: "the file system", kind: "service" };
const FLEET: Part = { name: "the fleet", kind: "fleet" };

export interface ServiceOptions {
  readonly interfaces: readonly string[];
  readonly dhcpPorts: DhcpPorts;
}

/** A running boot server: the sockets of each named interface, over one {@link Core}. */
export class Service {
  readonly #servers: Servers;
  readonly #links: Link[];
  readonly #tftpEngine = new WorkerEngine({ onHealth: (failure) => this.#problems.report(TFTP_WORKER, failure) });
  readonly #timers = new Set<ReturnType<typeof setTimeout>>();
  readonly #problems: Problems;
  /** The named interfaces that have existed since the start. */
  readonly #seen = new Set<string>();
  #interfaces: NetworkInterface[] = [];
  readonly #linkUpdates = new Serial();
  #isClosed = false;
  #copy: RecordCopy | undefined;

  private constructor(readonly core: Core, readonly options: ServiceOptions) {
    this.#problems = Problems.of(core.events);
    const tree = new FileTree(core);
    const web = new WebServer(core, tree, () => this.addresses);
    this.#servers = {
      fleets: core.fleets,
      problems: this.#problems,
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
      await service.#updateLinks(true);
    } catch (error) {
      await service.close(0);
      throw error;
    }
    core.fleets.onChange((index) => service.#attempt(FLEET, () => service.#activate(index)));
    await service.#attempt(FLEET, () => service.#activate(core.fleets.current));
    service.#repeat("service", EVERY_MS.links, () => service.#updateLinks());
    service.#repeat("store", EVERY_MS.store, () => service.#followStore());
    service.#repeat("clock", EVERY_MS.clock, () => service.#reportJump());
    service.#repeat("tls", EVERY_MS.certificate, () => service.#refreshTls());
    service.#repeat("tls", EVERY_MS.failingTls, () => service.#servers.web.tls.isFailing && service.#refreshTls());
    service.#repeat(
      "service",
      EVERY_MS.files,
      () => service.#problems.report(FILES, fileStall()),
      "the check of files",
    );
    service.#repeat("leases", EVERY_MS.leases, () => core.leases.sweep());
    service.#reportShares();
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
    return this.#problems.lines;
  }

  /** The transfers in progress. */
  transfers(): Transfer[] {
    const web = [...this.#servers.web.app.transfers].map(({ request, served, sent, size, startedAt }) => (
      { ...request.who, transport: request.transport, what: served.what, sent, size, ms: performance.now() - startedAt }
    ));
    const tftp = this.#links.flatMap((link) => link.tftp.flatMap((server) => server.transfers()));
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
    this.#isClosed = this.#problems.isSilent = true;
    for (const timer of this.#timers) clearTimeout(timer);
    await this.#linkUpdates.settled();
    await Promise.all([...this.#links.map((link) => link.close(graceMs)), this.#servers.web.close(graceMs)]);
    await this.#tftpEngine.close();
    await this.#copy?.save(true).catch(() => {});
  }

  async #joinNodes(): Promise<void> {
    const copy = this.#copy = new RecordCopy(this.core.state);
    await copy.load();
    // The start has reported this failure already. Record it, so that the recovery is reported too.
    this.#problems.note({ name: "the store", kind: "store" }, this.core.state.problem);
    const peers = await Peers.join(this.core.database, this.core.keys);
    this.#watchRoot();
    this.#repeat("copy", EVERY_MS.copy, () => copy.save());
    this.#repeat("nodes", EVERY_MS.nodes, async () => {
      if (this.core.state.problem) return;
      // A failure of the store is reported by the store's own task.
      await peers.compare(this.addresses).then(
        (problem) => this.#problems.report({ name: "the set of nodes", kind: "nodes" }, problem),
        () => {},
      );
    });
  }

  /** Nothing waits for this, since the folder may be on a file system that has stalled. */
  #watchRoot(): void {
    let found: FleetIndex | undefined;
    const part = { name: "the folder of boot files", kind: "fleet" } as const;
    this.#repeat("fleet", EVERY_MS.root, async () => {
      const index = this.core.fleets.current;
      if (index === found) return;
      const problem = await missingRoot(index);
      if (!problem) found = index;
      this.#problems.report(part, problem);
    }, "the search for boot files");
  }

  #reportShares(): void {
    const { descriptors, connections, transfers } = descriptorShares();
    if (descriptors >= AMPLE_DESCRIPTORS / 4) return;
    const message =
      `this process may open only ${descriptors} files, so it takes ${connections} HTTP connections and ` +
      `${transfers} TFTP transfers at once; for more, raise the limit to ${AMPLE_DESCRIPTORS} (ulimit -n, LimitNOFILE)`;
    this.#say({ kind: "service", outcome: "limited", level: "warn", message });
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
    const served = this.addresses.some((address) => index.networkOf(address));
    if (!served && this.options.dhcpPorts.dhcp && index.revision > 0) {
      const message = `no declared network holds one of our addresses (${
        this.addresses.join(", ") || "none yet"
      }), so DHCP answers only relays`;
      this.#say({ kind: "service", outcome: "limited", level: "warn", message });
    }
    if (index !== this.core.fleets.current) return;
    await prefetch(this.core.cache, index.compiled, (error) => {
      this.#say({ kind: "cache", outcome: "failed", level: "error", message: messageOf(error) });
    });
  }

  async #refreshTls(): Promise<void> {
    const { tls } = this.#servers.web;
    if (!this.core.ports.https || this.addresses.length === 0) return;
    if (tls.isStarted || tls.isFailing || await wantsHttps(this.core.fleets.current)) await tls.refresh();
  }

  #updateLinks(mustOpen = false): Promise<void> {
    const update = async (): Promise<void> => {
      if (this.#isClosed) return;
      const before = this.addresses.join();
      // If the interfaces cannot be listed, the listeners on the known ones must still be checked.
      await this.#attempt({ name: "the list of interfaces", kind: "service" }, () => this.#findInterfaces());
      for (const link of this.#links) {
        await link.update(this.#interfaces.find(({ name }) => name === link.name), mustOpen);
      }
      if (before !== this.addresses.join() && this.#servers.web.tls.isStarted) await this.#refreshTls();
    };
    return this.#linkUpdates.run(update);
  }

  #findInterfaces(): void {
    const present = listInterfaces();
    this.#interfaces = present.filter(({ name }) => this.options.interfaces.includes(name));
    for (const { name } of this.#interfaces) this.#seen.add(name);
    for (const { name } of this.#links) {
      const problem = interfaceProblem(name, present, this.#seen.has(name));
      this.#problems.report({ name: `interface ${name}`, kind: "service", interface: name }, problem);
    }
  }

  /** A task's next run is timed from the end of its last, so a stalled one never runs twice at once. */
  #repeat(kind: ProblemKind, everyMs: number, task: () => unknown, name = `the ${kind}`): void {
    const timer = setTimeout(async () => {
      this.#timers.delete(timer);
      await this.#attempt({ name, kind }, task);
      if (!this.#isClosed) this.#repeat(kind, everyMs, task, name);
    }, everyMs);
    this.#timers.add(timer);
  }

  async #attempt(part: Part, task: () => unknown): Promise<void> {
    this.#problems.report(part, await Promise.try(task).then(() => undefined, messageOf));
  }

  #say(fields: EventFields): void {
    if (!this.#isClosed) this.core.events.emit(fields);
  }
}

/** A revision names the folder that it was applied from, which may be on another machine. */
async function missingRoot({ compiled }: FleetIndex): Promise<string | undefined> {
  const root = rootOf(compiled);
  if (isUrl(root) || await Deno.stat(root).catch(() => false)) return;
  if (!(await paced(namedFiles(compiled))).some((file) => typeof file === "string")) return;
  return `this node has no folder ${root}, where the fleet keeps its boot files; copy them there, or use --root`;
}
