import { Secrets } from "../../infra/secrets.ts";
import { Database, Revisions, State } from "../../infra/store/mod.ts";
import type { DownloadCache } from "../../mod/cache/mod.ts";
import { Tickets } from "../decide/ticket.ts";
import { openCache } from "../media/cache.ts";
import { Tools } from "../render/tools.ts";
import { DEFAULT_PORTS, type Ports } from "../render/visit.ts";
import { LiveAuthorizer } from "./access/live_authorizer.ts";
import { EventLog } from "./events/log.ts";
import { Installs } from "./installs.ts";
import { Judge } from "./judge.ts";
import { Keys } from "./keys.ts";
import { Leases } from "./leases.ts";
import { LiveFleet } from "./live_fleet.ts";
import { Machines } from "./machines.ts";
import { Reconciler } from "./reconciler.ts";

export interface CoreOptions {
  readonly stateDir: string;
  /** The URL of a shared store. */
  readonly kv?: string;
  /** A folder of boot files to use in place of the fleet's `root`. */
  readonly root?: string;
  readonly ports?: Ports;
  readonly cacheBytes?: number;
}

/**
 * Opens a state folder and builds the parts that work on it: all of the service but its sockets. Only the code that
 * starts a service or a command imports it. Every other part declares the few things that it needs, and is given those.
 */
export class Core {
  readonly secrets: Secrets = new Secrets();
  readonly events: EventLog = new EventLog((text) => this.secrets.mask(text));
  readonly machines: Machines = new Machines();
  readonly ports: Ports;
  readonly state: State;
  readonly revisions: Revisions;
  readonly fleets: LiveFleet;
  readonly leases: Leases;
  readonly installs: Installs;
  readonly cache: DownloadCache;
  readonly tools: Tools;
  readonly authorizer: LiveAuthorizer;
  readonly judge: Judge;
  readonly #reconciler: Reconciler;
  #hasLoaded = false;
  #delay: string | undefined;

  private constructor(readonly database: Database, readonly keys: Keys, options: CoreOptions) {
    this.ports = options.ports ?? DEFAULT_PORTS;
    this.state = new State(database);
    this.revisions = new Revisions(database);
    this.fleets = new LiveFleet(this.revisions, options.root);
    this.leases = new Leases(this.state);
    this.installs = new Installs(this.state);
    this.#reconciler = new Reconciler(this);
    this.cache = openCache(database.dir, {
      maxTotalBytes: options.cacheBytes,
      onStale: ({ message }) =>
        this.events.emit({
          kind: "cache",
          level: "warn",
          outcome: "stale",
          message: `serving the copy that we have: ${message}`,
        }),
    });
    const readSecret = this.secrets.read.bind(this.secrets);
    const files = { stateDir: database.dir, cache: this.cache };
    this.tools = new Tools(new Tickets(this.keys.urlKey()), readSecret, files);
    this.authorizer = new LiveAuthorizer(this.fleets, this.secrets);
    this.judge = new Judge(this);
  }

  /** Locks and opens the state folder. Call {@link load} next. */
  static async open(options: CoreOptions): Promise<Core> {
    const database = await Database.open(options.stateDir, options.kv);
    try {
      let core: Core | undefined = undefined;
      const keys = new Keys(database.dir, {
        isShared: database.isShared,
        fleet: () => core?.fleets.current.fleet,
        notify: (message) => database.notices.add(message),
        onMade: (path) =>
          core?.events.emit({ kind: "tls", outcome: "certificate", message: `made ${path}, for machines to enrol` }),
      });
      await keys.open(!database.isShared && await new Revisions(database).head() > 0);
      return core = new Core(database, keys, options);
    } catch (error) {
      await database.close();
      throw error;
    }
  }

  /** Reads the records and the revision in force, or what has changed of them since the last call. */
  async load(): Promise<void> {
    const isFirst = !this.#hasLoaded;
    this.#hasLoaded = true;
    // Events have no subscriber while the folder is being opened.
    if (isFirst) this.database.notices.listen((message) => this.#report("warn", message));
    await this.state.sync();
    await this.fleets.refresh();
    if (isFirst) { for (const [, fault] of await this.keys.faults()) this.#report("error", fault); }
    this.#reportDelay();
  }

  /** Brings the install records into line with the revision in force, if they may not be. Every start calls it. */
  reconcile(): Promise<void> {
    return this.#reconciler.run();
  }

  async close(): Promise<void> {
    this.authorizer.current?.close();
    await this.cache.close();
    await this.state.settle();
    this.events.flush();
    await this.database.close();
  }

  #report(level: "warn" | "error", message: string): void {
    this.events.emit({ kind: "service", outcome: "limited", level, message });
  }

  #reportDelay(): void {
    const { delay } = this.state;
    if (delay === this.#delay) return;
    this.#delay = delay;
    this.events.emit(
      delay
        ? { kind: "store", outcome: "failed", level: "error", message: delay }
        : { kind: "store", outcome: "recovered", message: "the store keeps up again" },
    );
  }
}
