import { join } from "node:path";
import { type Lease, replaceFile, type State } from "../../infra/store/mod.ts";

const TABLES = ["install", "approval", "lease"] as const;
/** After a save, wait this many times as long as it took, so that a large fleet is saved less often. */
const REST = 100;

/**
 * A local copy of the shared records that known machines need to boot, used when a node starts without its store. It
 * may be stale, which is safe: no install starts from it, and no node shortens a declared host's lease.
 */
export class RecordCopy {
  #isStale = true;
  #restsUntil = 0;

  constructor(readonly state: State) {
    state.watch("install", () => this.#isStale = true);
    state.watch("approval", () => this.#isStale = true);
    state.watch("lease", (_, lease, old) => this.#isStale ||= Boolean(lease?.host ?? old?.host));
  }

  async load(): Promise<void> {
    if (this.state.isLoaded) return;
    const copy = await Deno.readTextFile(this.#path).then(JSON.parse).catch(() => ({}));
    for (const table of TABLES) this.state.assume(table, copy[table] ?? []);
  }

  /** Saves the records if they have changed and the wait since the previous save is over. `last` skips that wait. */
  async save(last = false): Promise<void> {
    const started = performance.now();
    if (!this.#isStale || !this.state.isLoaded || started < this.#restsUntil && !last) return;
    this.#isStale = false;
    const text = JSON.stringify(Object.fromEntries(TABLES.map((table) => [
      table,
      [...this.state.all(table).entries().filter(([, record]) => table !== "lease" || (record as Lease).host)],
    ])));
    this.#restsUntil = performance.now() + (performance.now() - started) * REST;
    await replaceFile(this.#path, text).catch((error) => {
      this.#isStale = true;
      throw new Error(`cannot save this node's copy of the records: ${error.message}`);
    });
  }

  get #path(): string {
    return join(this.state.database.dir, "last-records.json");
  }
}
