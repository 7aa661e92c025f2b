import { hash } from "node:crypto";
import { join } from "node:path";
import type { Compiled } from "../../infra/compiled.ts";
import { FleetIndex } from "../../infra/fleet_index.ts";
import { type Hosts, type HostTable, shareHosts, tabulate } from "../../infra/host_table.ts";
import { collectGarbageAfter } from "../../infra/memory.ts";
import { paced } from "../../infra/pace.ts";
import {
  type CommitOptions,
  readIfPresent,
  replaceFile,
  type Revision,
  type Revisions,
} from "../../infra/store/mod.ts";

/** Older revisions stay in memory for as long as boots that began on them keep asking for files. */
const OLDER_KEPT = 3;
const OLDER_IDLE_MS = 600_000;
/** With a shared store: the revision in force, for a start while the store is unreachable. */
const COPY = "last-revision.json";
/** With a shared store: identifies the content of the fleet file that this node last applied. */
const APPLIED = "last-applied";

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
  readonly #older = new Map<number, { index: Promise<FleetIndex | undefined>; usedAt: number }>();
  readonly #tables = new WeakMap<Hosts, HostTable>();
  readonly #listeners: ((index: FleetIndex) => void)[] = [];
  /** The identity of the shared store that `current` came from. */
  #identity: string | undefined;
  /** The folder and source files of this node's own fleet file, if it has one and the store is shared. */
  #ownPaths: Pick<Compiled, "base" | "sources"> | undefined;
  #saving: Promise<void> = Promise.resolve();

  /** `root` overrides the `root` of every revision, on a node that keeps its boot files elsewhere. */
  constructor(readonly revisions: Revisions, readonly root?: string) {
    this.current = new FleetIndex({ fleet: {}, texts: {}, base: revisions.database.dir, sources: [] });
  }

  onChange(listener: (index: FleetIndex) => void): void {
    this.#listeners.push(listener);
  }

  /** A fleet as this node would serve it. This is quick for one that has been through {@link prepare}. */
  indexOf(compiled: Compiled, revision = 0): FleetIndex {
    const own = this.#withOwnPaths(compiled);
    const table = own.fleet.hosts && this.#tables.get(own.fleet.hosts);
    return new FleetIndex(this.root ? { ...own, fleet: { ...own.fleet, root: this.root } } : own, revision, table);
  }

  /**
   * Like {@link indexOf}, but it pauses now and then so that the service keeps answering. Afterwards the fleet shares
   * its unchanged host objects with the one in force, so it must not be modified.
   */
  async prepare(compiled: Compiled, revision = 0): Promise<FleetIndex> {
    const { hosts } = compiled.fleet;
    if (hosts && !this.#tables.has(hosts)) {
      if (this.current.hostCount > 0) await paced(shareHosts(hosts, this.current.fleet.hosts!));
      this.#tables.set(hosts, await paced(tabulate(hosts)));
    }
    return this.indexOf(compiled, revision);
  }

  /** Undefined for a revision that has been pruned. */
  at(revision: number): FleetIndex | Promise<FleetIndex | undefined> {
    if (revision === this.current.revision) return this.current;
    const index = this.#older.get(revision)?.index ?? this.revisions.load(revision).then(
      (compiled) => compiled && this.prepare(compiled, revision),
      (error) => {
        this.#older.delete(revision);
        throw error;
      },
    );
    this.#keep(revision, index);
    return index;
  }

  /** Switches to the revision that the store says is in force. */
  async refresh(): Promise<void> {
    for (const [revision, { usedAt }] of this.#older) {
      if (performance.now() - usedAt > OLDER_IDLE_MS) this.#older.delete(revision);
    }
    const before = this.current;
    const head = await this.revisions.head();
    if (head === before.revision && this.#identity === this.revisions.database.identity) return;
    const compiled = await this.revisions.load(head);
    if (compiled) await this.prepare(compiled);
    // Keep a revision that was committed during the load. Otherwise follow the store even to a lower number, which
    // means that it has been restored from a backup.
    if (compiled && this.current === before) await this.#activate(compiled, head);
    if (compiled && before.revision > 0) await collectGarbageAfter(this.current.hostCount);
  }

  /** Stores a fleet and switches to it. Call it through `putInForce`, which checks the fleet and audits the change. */
  async commit(compiled: Compiled, options: FleetCommitOptions): Promise<{ revision: Revision; changed: boolean }> {
    const isOwnFile = options.isOwnFile && this.revisions.database.isShared;
    const result =
      await (isOwnFile ? this.#commitOwnFile(compiled, options) : this.revisions.commit(compiled, options));
    if (!result.changed) await this.refresh();
    else if (result.revision.number > this.current.revision) await this.#activate(compiled, result.revision.number);
    // A failure to prune must not fail the commit. The next commit prunes again.
    if (result.changed) await this.revisions.prune().catch(() => {});
    await collectGarbageAfter(this.current.hostCount);
    return result;
  }

  /** Whether this is the content that this node last applied to a shared store from its own fleet file. */
  hasAppliedOwnFile(compiled: Compiled): boolean {
    return this.revisions.database.isShared && readIfPresent(this.#path(APPLIED)) === this.#markOf(compiled);
  }

  /** For a node that starts while the shared store is out of reach. Returns whether it had a copy. */
  async useLocalCopy(): Promise<boolean> {
    const copy = await Deno.readTextFile(this.#path(COPY)).then(JSON.parse).catch(() => undefined);
    if (copy) this.#switchTo(copy.compiled, copy.revision);
    return copy !== undefined;
  }

  /**
   * Nodes may keep the same fleet file in different folders, and each goes on using its own. A file that has not
   * changed since this node applied it is not applied again, or a restart would undo what was applied elsewhere.
   */
  async #commitOwnFile(compiled: Compiled, options: CommitOptions): Promise<{ revision: Revision; changed: boolean }> {
    const isNewFolder = this.#ownPaths?.base !== compiled.base;
    this.#ownPaths = { base: compiled.base, sources: compiled.sources };
    await this.refresh();
    const { current } = this;
    if (isNewFolder && current.revision > 0) await this.#activate(current.compiled, current.revision);
    const mark = this.#markOf(compiled);
    const stored = await this.revisions.load(current.revision);
    const isNew = !stored ||
      readIfPresent(this.#path(APPLIED)) !== mark && contentHash(stored) !== contentHash(compiled);
    const result = isNew
      ? await this.revisions.commit(compiled, options)
      : { revision: (await this.revisions.describe(current.revision))!, changed: false };
    await this.#save(APPLIED, mark);
    return result;
  }

  #markOf(compiled: Compiled): string {
    return `${this.revisions.database.identity} ${contentHash(compiled)}\n`;
  }

  #path(name: string): string {
    return join(this.revisions.database.dir, name);
  }

  async #activate(compiled: Compiled, revision: number): Promise<void> {
    this.#switchTo(compiled, revision);
    if (!this.revisions.database.isShared) return;
    await this.#save(COPY, JSON.stringify({ revision, compiled: this.#withOwnPaths(compiled) }));
  }

  #switchTo(compiled: Compiled, revision: number): void {
    const { identity } = this.revisions.database;
    if (revision <= this.current.revision || identity !== this.#identity) this.#older.clear();
    else if (this.current.revision > 0) this.#keep(this.current.revision, Promise.resolve(this.current));
    this.#identity = identity;
    this.current = this.indexOf(compiled, revision);
    for (const listener of this.#listeners) listener(this.current);
  }

  #withOwnPaths(compiled: Compiled): Compiled {
    if (!this.#ownPaths) return compiled;
    return {
      ...compiled,
      base: this.#ownPaths.base,
      sources: [...new Set([...compiled.sources, ...this.#ownPaths.sources])],
    };
  }

  /** These files only help the next start, so a failure to write one is ignored. */
  #save(name: string, text: string): Promise<void> {
    return this.#saving = this.#saving.then(() => replaceFile(this.#path(name), text)).catch(() => {});
  }

  #keep(revision: number, index: Promise<FleetIndex | undefined>): void {
    this.#older.delete(revision);
    this.#older.set(revision, { index, usedAt: performance.now() });
    if (this.#older.size > OLDER_KEPT) this.#older.delete(this.#older.keys().next().value!);
  }
}

/** Leaves the fleet's folder out, so that copies of one fleet in different folders have the same hash. */
function contentHash({ fleet: { hosts = {}, ...fleet }, texts }: Compiled): string {
  return hash("sha256", JSON.stringify([fleet, hosts, texts]));
}
