import { join } from "node:path";
import type { Compiled } from "../infra/compiled.ts";
import { FleetIndex } from "../infra/fleet_index.ts";
import type { CommitOptions, Revision, Revisions } from "../infra/store/mod.ts";

/** Older revisions stay in memory while boots that began on them ask for files. */
const OLDER_KEPT = 3;
const OLDER_IDLE_MS = 600_000;

/** The revision in force, and older ones for the boots that began on them. */
export class LiveFleet {
  /** Revision 0, an empty fleet, until one has been stored. */
  current: FleetIndex;
  readonly #older = new Map<number, { index: Promise<FleetIndex | undefined>; usedAt: number }>();
  readonly #listeners: ((index: FleetIndex) => void)[] = [];

  /** `root` takes the place of every revision's own, on a node that keeps its boot files elsewhere. */
  constructor(readonly revisions: Revisions, readonly root?: string) {
    this.current = new FleetIndex({ fleet: {}, texts: {}, base: revisions.database.dir, sources: [] });
  }

  onChange(listener: (index: FleetIndex) => void): void {
    this.#listeners.push(listener);
  }

  /** A fleet as this node would serve it. */
  indexOf(compiled: Compiled, revision = 0): FleetIndex {
    return new FleetIndex(
      this.root ? { ...compiled, fleet: { ...compiled.fleet, root: this.root } } : compiled,
      revision,
    );
  }

  /** Undefined for a revision that has been pruned. */
  at(revision: number): FleetIndex | Promise<FleetIndex | undefined> {
    if (revision === this.current.revision) return this.current;
    const index = this.#older.get(revision)?.index ?? this.revisions.load(revision).then(
      (compiled) => compiled && this.indexOf(compiled, revision),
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
    const head = await this.revisions.head();
    if (head <= this.current.revision) return;
    const compiled = await this.revisions.load(head);
    if (compiled) this.#activate(compiled, head);
  }

  /** Stores a fleet that has been checked, and puts it in force. */
  async commit(compiled: Compiled, options: CommitOptions): Promise<{ revision: Revision; changed: boolean }> {
    const result = await this.revisions.commit(compiled, options);
    this.#activate(compiled, result.revision.number);
    // The change has been made, and the next one prunes again.
    if (result.changed) await this.revisions.prune().catch(() => {});
    return result;
  }

  /** For a node that starts while the shared store is out of reach. Returns whether it had a copy. */
  async useLocalCopy(): Promise<boolean> {
    const copy = await Deno.readTextFile(this.#copyPath).then(JSON.parse).catch(() => undefined);
    if (copy) this.#activate(copy.compiled, copy.revision);
    return copy !== undefined;
  }

  get #copyPath(): string {
    return join(this.revisions.database.dir, "last-revision.json");
  }

  #activate(compiled: Compiled, revision: number): void {
    if (revision <= this.current.revision) return;
    if (this.current.revision > 0) this.#keep(this.current.revision, Promise.resolve(this.current));
    this.current = this.indexOf(compiled, revision);
    if (this.revisions.database.isShared) this.#saveCopy(JSON.stringify({ revision, compiled }));
    for (const listener of this.#listeners) listener(this.current);
  }

  #saveCopy(text: string): void {
    try {
      Deno.writeTextFileSync(`${this.#copyPath}.new`, text, { mode: 0o600 });
      Deno.renameSync(`${this.#copyPath}.new`, this.#copyPath);
    } catch {
      // The copy only helps a start without the store; an older one, or none, does no harm.
    }
  }

  #keep(revision: number, index: Promise<FleetIndex | undefined>): void {
    this.#older.delete(revision);
    this.#older.set(revision, { index, usedAt: performance.now() });
    if (this.#older.size > OLDER_KEPT) this.#older.delete(this.#older.keys().next().value!);
  }
}
