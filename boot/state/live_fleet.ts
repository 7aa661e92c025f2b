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

/** Older revisions stay in memory while boots that began on them ask for files. */
const OLDER_KEPT = 3;
const OLDER_IDLE_MS = 600_000;
const COPY = "last-revision.json";
const APPLIED = "last-applied";

/** For a part that needs only the revision in force. */
export interface FleetInForce {
  readonly current: FleetIndex;
}

/** The revision in force, and older ones for the boots that began on them. */
export class LiveFleet {
  /** Revision 0, an empty fleet, until one has been stored. */
  current: FleetIndex;
  readonly #older = new Map<number, { index: Promise<FleetIndex | undefined>; usedAt: number }>();
  readonly #tables = new WeakMap<Hosts, HostTable>();
  readonly #listeners: ((index: FleetIndex) => void)[] = [];
  /** Of the shared store that `current` came from. */
  #identity: string | undefined;
  /** Where this node's own fleet file lies, if it has one and the store is shared. */
  #home: Pick<Compiled, "base" | "sources"> | undefined;
  #saving: Promise<void> = Promise.resolve();

  /** `root` takes the place of every revision's own, on a node that keeps its boot files elsewhere. */
  constructor(readonly revisions: Revisions, readonly root?: string) {
    this.current = new FleetIndex({ fleet: {}, texts: {}, base: revisions.database.dir, sources: [] });
  }

  onChange(listener: (index: FleetIndex) => void): void {
    this.#listeners.push(listener);
  }

  /** A fleet as this node would serve it. This is quick for one that has been through {@link prepare}. */
  indexOf(compiled: Compiled, revision = 0): FleetIndex {
    const own = this.#atHome(compiled);
    const table = own.fleet.hosts && this.#tables.get(own.fleet.hosts);
    return new FleetIndex(this.root ? { ...own, fleet: { ...own.fleet, root: this.root } } : own, revision, table);
  }

  /** {@link indexOf}, in slices. From here on the fleet shares hosts with the one in force, and must not be changed. */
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

  /** Takes up the revision that the store says is in force. */
  async refresh(): Promise<void> {
    for (const [revision, { usedAt }] of this.#older) {
      if (performance.now() - usedAt > OLDER_IDLE_MS) this.#older.delete(revision);
    }
    const before = this.current;
    const head = await this.revisions.head();
    if (head === before.revision && this.#identity === this.revisions.database.identity) return;
    const compiled = await this.revisions.load(head);
    if (compiled) await this.prepare(compiled);
    // A commit made meanwhile is newer. Otherwise even a lower number counts: the store has been restored.
    if (compiled && this.current === before) await this.#activate(compiled, head);
    if (compiled && before.revision > 0) await collectGarbageAfter(this.current.hostCount);
  }

  /** Stores a fleet that has been checked, and puts it in force. */
  async commit(compiled: Compiled, options: CommitOptions): Promise<{ revision: Revision; changed: boolean }> {
    const isOwnFile = options.actor === "serve" && this.revisions.database.isShared;
    const result =
      await (isOwnFile ? this.#commitOwnFile(compiled, options) : this.revisions.commit(compiled, options));
    if (!result.changed) await this.refresh();
    else if (result.revision.number > this.current.revision) await this.#activate(compiled, result.revision.number);
    // The change has been made, and the next one prunes again.
    if (result.changed) await this.revisions.prune().catch(() => {});
    await collectGarbageAfter(this.current.hostCount);
    return result;
  }

  /** For a node that starts while the shared store is out of reach. Returns whether it had a copy. */
  async useLocalCopy(): Promise<boolean> {
    const copy = await Deno.readTextFile(this.#path(COPY)).then(JSON.parse).catch(() => undefined);
    if (copy) this.#install(copy.compiled, copy.revision);
    return copy !== undefined;
  }

  /**
   * Nodes may keep the same fleet file in different folders, and each goes on using its own. A file that has not
   * changed since this node applied it is not applied again, or a restart would undo what was applied elsewhere.
   */
  async #commitOwnFile(compiled: Compiled, options: CommitOptions): Promise<{ revision: Revision; changed: boolean }> {
    const isNewHome = this.#home?.base !== compiled.base;
    this.#home = { base: compiled.base, sources: compiled.sources };
    await this.refresh();
    const { current } = this;
    if (isNewHome && current.revision > 0) await this.#activate(current.compiled, current.revision);
    const mark = `${this.revisions.database.identity} ${contentHash(compiled)}\n`;
    const stored = await this.revisions.load(current.revision);
    const isNews = !stored ||
      readIfPresent(this.#path(APPLIED)) !== mark && contentHash(stored) !== contentHash(compiled);
    const result = isNews
      ? await this.revisions.commit(compiled, options)
      : { revision: (await this.revisions.describe(current.revision))!, changed: false };
    await this.#save(APPLIED, mark);
    return result;
  }

  #path(name: string): string {
    return join(this.revisions.database.dir, name);
  }

  async #activate(compiled: Compiled, revision: number): Promise<void> {
    this.#install(compiled, revision);
    if (!this.revisions.database.isShared) return;
    await this.#save(COPY, JSON.stringify({ revision, compiled: this.#atHome(compiled) }));
  }

  #install(compiled: Compiled, revision: number): void {
    const { identity } = this.revisions.database;
    if (revision <= this.current.revision || identity !== this.#identity) this.#older.clear();
    else if (this.current.revision > 0) this.#keep(this.current.revision, Promise.resolve(this.current));
    this.#identity = identity;
    this.current = this.indexOf(compiled, revision);
    for (const listener of this.#listeners) listener(this.current);
  }

  #atHome(compiled: Compiled): Compiled {
    if (!this.#home) return compiled;
    return { ...compiled, base: this.#home.base, sources: [...new Set([...compiled.sources, ...this.#home.sources])] };
  }

  /** These files only help the next start, so one that cannot be written stops nothing. */
  #save(name: string, text: string): Promise<void> {
    return this.#saving = this.#saving.then(() => replaceFile(this.#path(name), text)).catch(() => {});
  }

  #keep(revision: number, index: Promise<FleetIndex | undefined>): void {
    this.#older.delete(revision);
    this.#older.set(revision, { index, usedAt: performance.now() });
    if (this.#older.size > OLDER_KEPT) this.#older.delete(this.#older.keys().next().value!);
  }
}

/** The same wherever the fleet's files lie. */
function contentHash({ fleet: { hosts = {}, ...fleet }, texts }: Compiled): string {
  return hash("sha256", JSON.stringify([fleet, hosts, texts]));
}
