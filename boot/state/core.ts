import type { FleetIndex } from "../../infra/fleet_index.ts";
import { Secrets } from "../../infra/secrets.ts";
import { Database, Revisions, State } from "../../infra/store/mod.ts";
import type { Secret } from "../../infra/types/mod.ts";
import type { DownloadCache } from "../../mod/cache/mod.ts";
import { type Client, machineId } from "../decide/client.ts";
import { type Circumstances, decide, type Decision, type Verdict, whyBarred, whyIgnored } from "../decide/decide.ts";
import { identify, type Subject } from "../decide/subject.ts";
import { Tickets } from "../decide/ticket.ts";
import { BootFiles } from "../media/boot_files.ts";
import { openCache } from "../media/cache.ts";
import { Templates } from "../render/templates.ts";
import { DEFAULT_PORTS, type Ports, type Tools } from "../render/visit.ts";
import { Authorizer } from "./access/authorizer.ts";
import { EventLog } from "./events/log.ts";
import { Installs } from "./installs.ts";
import { Keys } from "./keys.ts";
import { Leases } from "./leases.ts";
import { LiveFleet } from "./live_fleet.ts";
import { Machines } from "./machines.ts";

export interface CoreOptions {
  readonly stateDir: string;
  /** The URL of a shared store. */
  readonly kv?: string;
  /** A folder of boot files to use in place of the fleet's `root`. */
  readonly root?: string;
  readonly ports?: Ports;
  readonly cacheBytes?: number;
}

/** One state folder, opened: all of the service but its sockets. Commands use it alone when no service is running. */
export class Core implements Tools {
  readonly secrets: Secrets = new Secrets();
  readonly events: EventLog = new EventLog((text) => this.secrets.mask(text));
  readonly machines: Machines = new Machines();
  readonly templates: Templates = new Templates();
  readonly ports: Ports;
  readonly state: State;
  readonly revisions: Revisions;
  readonly fleets: LiveFleet;
  readonly leases: Leases;
  readonly installs: Installs;
  readonly keys: Keys;
  readonly tickets: Tickets;
  readonly cache: DownloadCache;
  /** The one that the fleet in force names. */
  authorizer: Authorizer | undefined;
  readonly #files = new WeakMap<FleetIndex, BootFiles>();

  private constructor(readonly database: Database, options: CoreOptions) {
    this.ports = options.ports ?? DEFAULT_PORTS;
    this.state = new State(database);
    this.revisions = new Revisions(database);
    this.fleets = new LiveFleet(this.revisions, options.root);
    this.leases = new Leases(this.state);
    this.installs = new Installs(this.state);
    this.keys = new Keys(database.dir);
    this.tickets = new Tickets(this.keys.urlKey());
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
    this.events.observe((fields) => this.machines.note(fields));
    this.fleets.onChange(({ fleet: { authorize }, compiled: { base } }) => {
      // Questions that are open finish on the old one, whose connections close when it is collected.
      this.authorizer = authorize && new Authorizer(authorize, base, this.secrets);
    });
  }

  /** Takes the state folder. Call {@link load} next. */
  static async open(options: CoreOptions): Promise<Core> {
    const database = await Database.open(options.stateDir, options.kv);
    try {
      return new Core(database, options);
    } catch (error) {
      await database.close();
      throw error;
    }
  }

  /** Reads the records and the revision in force, or what has changed of them since the last call. */
  async load(): Promise<void> {
    await this.state.sync();
    await this.fleets.refresh();
  }

  /** Why the records in memory may be out of date. */
  get stateProblem(): string | undefined {
    return this.database.problem ?? (this.state.isLoaded ? undefined : "the store has not been read yet");
  }

  readSecret(secret: Secret, base: string): string {
    return this.secrets.read(secret, base);
  }

  filesOf(index: FleetIndex): BootFiles {
    let files = this.#files.get(index);
    if (!files) {
      this.#files.set(index, files = new BootFiles(index, { stateDir: this.database.dir, cache: this.cache }));
    }
    return files;
  }

  /** Whether the fleet in force lets this machine be answered, whatever revision its boot began on. */
  verdict(client: Client, subject: Subject): Verdict | Promise<Verdict> | undefined {
    const barred = whyBarred(this.fleets.current, client) ?? whyIgnored(subject);
    if (barred) return { allowed: false, reason: barred };
    return this.authorizer?.ask(client, client.kind !== "dhcp", subject.host !== undefined);
  }

  /** {@link decide}, with this node's records and the authorizer's verdict. */
  async judge(
    index: FleetIndex,
    client: Client,
    subject: Subject,
    boot: Pick<Circumstances, "nonce" | "choice"> = {},
  ): Promise<Decision> {
    // An installer says less of itself than the firmware that a rule let in.
    const booted = client.kind === "dhcp" && whyIgnored(subject) && this.machines.get(machineId(client))?.client;
    if (booted) subject = identify(index, booted, subject.network);
    const asked = this.verdict(client, subject);
    return decide(index, client, subject, {
      verdict: asked && await asked,
      state: this.state,
      // A local store is ours alone, so memory is right even when the disk is full.
      stateProblem: this.database.isShared ? this.stateProblem : undefined,
      nonce: boot.nonce,
      choice: boot.choice ?? (subject.settings.pxeMenu && this.machines.choiceOf(machineId(client))),
    });
  }

  async close(): Promise<void> {
    this.authorizer?.close();
    await this.cache.close();
    await this.state.settle();
    this.events.flush();
    await this.database.close();
  }
}
