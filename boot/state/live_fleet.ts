import { relative, resolve } from "node:path";
import type { Compiled } from "../../infra/compiled.ts";
import { FleetIndex } from "../../infra/fleet_index.ts";
import { type Hosts, type HostTable, namesOf, shareHosts, tabulate } from "../../infra/host_table.ts";
import { keepHeapSmallFor } from "../../infra/memory.ts";
import { type NetworkTable, tabulateNetworks } from "../../infra/network.ts";
import { paced } from "../../infra/pace.ts";
import type { Context } from "../../infra/store/chunks.ts";
import { type CommitOptions, type Revision, type Revisions, StoreError } from "../../infra/store/mod.ts";
import { AppliedFile, contentHash } from "./applied_file.ts";
import { LeaseClock } from "./lease_clock.ts";
import { OlderRevisions } from "./older_revisions.ts";
import { type Copied, RevisionCopy } from "./revision_copy.ts";

/** For a part that needs only the revision in force. */
export interface FleetInForce {
  readonly current: FleetIndex;
}

export interface FleetCommitOptions extends CommitOptions {
  /** The fleet is the file that this node was started with. It makes a difference only with a shared store. */
  readonly isOwnFile?: boolean;
}

/** The revision in force, and older ones for the boots that began on them. */
export class LiveFleet {
  /** Revision 0, an empty fleet, until one has been stored. */
  current: FleetIndex;
  /** `current` as it was stored, without this node's paths. */
  #stored: Compiled;
  #older: OlderRevisions;
  readonly #hostTables = new WeakMap<Hosts, HostTable>();
  readonly #networkTables = new WeakMap<object, NetworkTable>();
  readonly #listeners: ((index: FleetIndex) => void)[] = [];
  /** After a jump of the clock, a revision's URLs must have expired on both clocks before it is pruned. */
  readonly #clock = new LeaseClock(() => Date.now());
  /** The identity of the shared store that `current` came from. */
  #identity: string | undefined;
  #isFromCopy = false;
  /** The folder and source files of this node's own fleet file, if it has one and the store is shared. */
  #ownPaths: Pick<Compiled, "base" | "sources"> | undefined;
  readonly #copy: RevisionCopy;
  readonly #applied: AppliedFile;

  /** `root` overrides the `root` of every revision, on a node that keeps its boot files elsewhere. */
  constructor(readonly revisions: Revisions, readonly root?: string) {
    const { database } = revisions;
    this.#stored = { fleet: {}, texts: {}, base: database.dir, sources: [] };
    this.current = new FleetIndex(this.#stored);
    this.#older = this.#newOlder();
    this.#copy = new RevisionCopy(database.dir);
    this.#applied = new AppliedFile(database, this.#copy.path);
  }

  onChange(listener: (index: FleetIndex) => void): void {
    this.#listeners.push(listener);
  }

  /** A fleet as this node would serve it. This is quick for one that has been through {@link prepare}. */
  indexOf(compiled: Compiled, revision = 0): FleetIndex {
    const { hosts } = compiled.fleet;
    return this.#index(this.#withOwnPaths(compiled), revision, hosts && this.#hostTables.get(hosts));
  }

  /**
   * Like {@link indexOf}, but it pauses now and then so that the service keeps answering. Afterwards the fleet shares
   * its unchanged host objects with the one in force, so it must not be modified.
   */
  async prepare(compiled: Compiled, revision = 0): Promise<FleetIndex> {
    await this.#tabulate(compiled);
    // `hasAppliedOwnFile` needs the hash, and cannot pause.
    if (this.revisions.database.isShared) await contentHash(compiled);
    return this.indexOf(compiled, revision);
  }

  /** Undefined for a revision that has been pruned. Find an older revision's hosts with the index's methods. */
  at(revision: number): FleetIndex | Promise<FleetIndex | undefined> {
    return revision === this.current.revision ? this.current : this.#older.at(revision);
  }

  /** Switches to the revision that the store says is in force. */
  async refresh(): Promise<void> {
    const { database } = this.revisions;
    const before = this.current;
    this.#older.dropIdle();
    // The clock notices a jump only when it is read.
    this.#clock.latest();
    await this.#copy.retry();
    const head = await this.revisions.head();
    if (database.isShared) await this.#applied.load();
    const isKnown = head === before.revision || head === this.current.revision;
    if (isKnown && this.#identity === database.identity && !this.#isFromCopy) return;
    const compiled = await this.revisions.load(head);
    if (compiled) await this.#tabulate(compiled);
    // Keep a revision that was committed during the load. Otherwise follow the store even to a lower number, which
    // means that it has been restored from a backup.
    if (compiled && this.current === before) await this.#activate(compiled, head);
  }

  /** Stores a fleet and switches to it. Call it through `putInForce`, which checks the fleet and audits the change. */
  async commit(compiled: Compiled, options: FleetCommitOptions): Promise<{ revision: Revision; changed: boolean }> {
    const isOwnFile = options.isOwnFile && this.revisions.database.isShared;
    await this.#tabulate(compiled);
    const result = await (isOwnFile ? this.#commitOwnFile(compiled, options) : this.#store(compiled, options));
    if (!result.changed) await this.refresh();
    else if (result.revision.number > this.current.revision) await this.#activate(compiled, result.revision.number);
    // A failure to prune must not fail the commit. The next commit prunes again.
    if (result.changed) await this.revisions.prune(this.#clock.earliest()).catch(() => {});
    return result;
  }

  /** Whether this is the content that this node last applied to a shared store from its own fleet file. */
  hasAppliedOwnFile(compiled: Compiled): boolean {
    return this.#applied.has(compiled);
  }

  /**
   * For a node that starts while the shared store is out of reach. Returns whether it had a copy, and throws if the copy
   * is damaged.
   */
  async useLocalCopy(): Promise<boolean> {
    const copy = await this.#copy.read();
    if (copy === "missing") return false;
    if (copy === "damaged") {
      const damage = `this node's copy of the fleet, ${this.#copy.path}, is damaged; ` +
        "start again when the store is back, and the copy is written afresh";
      throw new StoreError([this.revisions.database.problem, damage].filter(Boolean).join("; "));
    }
    await this.#tabulate(copy.compiled);
    this.#switchTo(copy);
    this.#isFromCopy = true;
    return true;
  }

  /** Nodes of a shared store may keep the same fleet file in different folders, and each finds its files from its own. */
  async useOwnPaths({ base, sources }: Pick<Compiled, "base" | "sources">): Promise<void> {
    this.#ownPaths = { base, sources };
    await this.refresh();
    const { compiled, revision } = this.current;
    const hasOwnPaths = compiled.base === base && new Set(sources).isSubsetOf(new Set(compiled.sources));
    if (!hasOwnPaths && revision > 0) await this.#activate(this.#stored, revision);
  }

  /** A file that is as this node last applied it is not applied again, or a restart would undo an apply from elsewhere. */
  async #commitOwnFile(compiled: Compiled, options: CommitOptions): Promise<{ revision: Revision; changed: boolean }> {
    await this.useOwnPaths(compiled);
    const [number, stored] = [this.current.revision, this.#stored];
    const hash = await contentHash(compiled);
    const revision = await this.revisions.describe(number);
    const isKnown = revision && (this.#applied.has(compiled) || hash === await contentHash(stored));
    if (revision && !isKnown) this.#applied.assertKnown();
    const result = isKnown ? { revision, changed: false } : await this.#store(compiled, options);
    await this.#applied.record(compiled);
    return result;
  }

  #store(compiled: Compiled, options: CommitOptions): Promise<{ revision: Revision; changed: boolean }> {
    return this.revisions.commit(compiled, options, () => this.#clock.latest());
  }

  async #tabulate({ fleet: { hosts, networks } }: Compiled): Promise<void> {
    if (networks && !this.#networkTables.has(networks)) {
      this.#networkTables.set(networks, await paced(tabulateNetworks(networks)));
    }
    if (!hosts || this.#hostTables.has(hosts)) return;
    keepHeapSmallFor(namesOf(hosts).length);
    if (this.current.hostCount > 0) await paced(shareHosts(hosts, this.current.fleet.hosts!));
    this.#hostTables.set(hosts, await paced(tabulate(hosts)));
  }

  #index(own: Compiled, revision: number, hosts: HostTable | undefined): FleetIndex {
    const rooted = this.root ? { ...own, fleet: { ...own.fleet, root: this.root } } : own;
    return new FleetIndex(rooted, revision, hosts, own.fleet.networks && this.#networkTables.get(own.fleet.networks));
  }

  #newOlder(): OlderRevisions {
    return new OlderRevisions({
      revisions: this.revisions,
      withOwnPaths: (context) => this.#withOwnPaths(context),
      indexOf: (compiled, revision, hosts) =>
        this.#tabulate(compiled).then(() => this.#index(compiled, revision, hosts)),
    });
  }

  async #activate(compiled: Compiled, revision: number): Promise<void> {
    const { identity, isShared } = this.revisions.database;
    this.#isFromCopy = false;
    this.#switchTo({ revision, identity, compiled });
    if (isShared) await this.#copy.save({ revision, identity, compiled: this.#withOwnPaths(compiled) });
  }

  #switchTo({ revision, identity, compiled }: Copied): void {
    const { current } = this;
    if (revision <= current.revision || identity !== this.#identity) this.#older = this.#newOlder();
    else if (current.revision > 0) this.#older.retire(current, revision);
    this.#identity = identity;
    this.#stored = compiled;
    this.current = this.indexOf(compiled, revision);
    for (const listener of this.#listeners) listener(this.current);
  }

  /** Sources are never served. This node's copies of them must stay hidden even if its fleet file has not been loaded. */
  #withOwnPaths<T extends Context>(stored: T): T {
    if (!this.#ownPaths) return stored;
    const { base, sources } = this.#ownPaths;
    const copies = stored.sources.map((source) => resolve(base, relative(stored.base, source)));
    return { ...stored, base, sources: [...new Set([...stored.sources, ...copies, ...sources])] };
  }
}
