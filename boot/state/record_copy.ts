import { join } from "node:path";
import { paced, type Steps } from "../../infra/pace.ts";
import { RECORD_COPY } from "../../infra/store/folder.ts";
import { type Lease, replaceFile, type State } from "../../infra/store/mod.ts";
import { Serial } from "../../mod/collections/serial.ts";

const TABLES = ["install", "approval", "lease"] as const;
/** After a save, wait this many times as long as it took, so that a large fleet is saved less often. */
const REST = 100;
const MAX_REST_MS = 60_000;
const PIECE_SIZE = 256_000;

/**
 * A local copy of the shared records that known machines need to boot, used when a node starts without its store. It
 * may be stale, which is safe: no install starts from it, and no node shortens a declared host's lease.
 */
export class RecordCopy {
  readonly #saves = new Serial();
  #isStale = true;
  #restsUntil = 0;

  constructor(readonly state: State) {
    state.watch("install", () => this.#isStale = true);
    state.watch("approval", () => this.#isStale = true);
    state.watch("lease", (_, lease, old) => this.#isStale ||= Boolean(lease?.host ?? old?.host));
  }

  async load(): Promise<void> {
    if (this.state.isLoaded) return;
    try {
      const copy = JSON.parse(await Deno.readTextFile(this.#path));
      if (!TABLES.every((table) => copy[table].every(isEntry))) throw new TypeError("not a list of records");
      for (const table of TABLES) this.state.assume(table, copy[table]);
    } catch (error) {
      const cause = error instanceof Deno.errors.NotFound ? "missing" : "damaged";
      this.state.database.notices.add(
        `${this.#path} is ${cause}, so until the store is back this node knows no lease or approval, ` +
          "and gives no boot file to a host that has an install",
      );
    }
  }

  /** Saves the records if they have changed and the wait since the previous save is over. `last` skips that wait. */
  save(last = false): Promise<void> {
    return this.#saves.run(() => this.#save(last));
  }

  async #save(last: boolean): Promise<void> {
    const started = performance.now();
    if (!this.#isStale || !this.state.isLoaded || started < this.#restsUntil && !last) return;
    this.#isStale = false;
    const pieces = await paced(this.#encode());
    this.#restsUntil = performance.now() + Math.min(MAX_REST_MS, (performance.now() - started) * REST);
    await replaceFile(this.#path, pieces).catch((error) => {
      this.#isStale = true;
      throw new Error(`cannot save this node's copy of the records in ${this.#path}: ${error.message}`);
    });
  }

  /** One JSON object, with a list of entries for each table. */
  *#encode(): Steps<string[]> {
    const pieces: string[] = [];
    let text = "";
    for (const table of TABLES) {
      text += `${table === TABLES[0] ? "{" : "],"}"${table}":[`;
      let comma = "";
      for (const entry of this.state.all(table)) {
        yield;
        if (table === "lease" && !(entry[1] as Lease).host) continue;
        text += comma + JSON.stringify(entry);
        comma = ",";
        if (text.length < PIECE_SIZE) continue;
        pieces.push(text);
        text = "";
      }
    }
    return [...pieces, `${text}]}`];
  }

  get #path(): string {
    return join(this.state.database.dir, RECORD_COPY);
  }
}

function isEntry([key, record]: unknown[]): boolean {
  return typeof key === "string" && typeof record === "object" && record !== null;
}
