import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

export const COMMIT_MARK = "commit-mark";
/** The file is written at most this often, so that it costs a flood of leases nothing. */
const EVERY_MS = 20;

/**
 * A file beside the database with the versionstamp of a recent commit. After a crash the newest commits are only in
 * SQLite's write-ahead log, and SQLite takes a missing or damaged log for an empty one. The mark shows the loss. It is
 * written after the commit, so it is never ahead of a sound database.
 */
export class CommitMark {
  readonly #closing = new AbortController();
  #newest = "";
  #written = "";
  #writing: Promise<void> | undefined;

  constructor(readonly dir: string) {}

  note(versionstamp: string): void {
    if (versionstamp <= this.#newest) return;
    this.#newest = versionstamp;
    this.#writing ??= this.#write();
  }

  /** Writes the last mark at once. */
  async close(): Promise<void> {
    this.#closing.abort();
    await this.#writing;
  }

  async #write(): Promise<void> {
    while (this.#written !== this.#newest) {
      const text = new TextEncoder().encode(`${this.#written = this.#newest}\n`);
      try {
        // Overwritten in place, so that the file is never empty and needs no new block on a full disk.
        using file = await Deno.open(join(this.dir, COMMIT_MARK), { create: true, write: true, mode: 0o600 });
        await file.write(text);
      } catch {
        // An older mark is still true.
      }
      await sleep(EVERY_MS, undefined, { signal: this.#closing.signal }).catch(() => {});
    }
    this.#writing = undefined;
  }
}

/** The number of the marked commit, as SQLite's table `data_version` counts. Undefined if the text is not a mark. */
export function parseMark(text: string): number | undefined {
  return /^[0-9a-f]{20}\n/.test(text) ? parseInt(text.slice(0, 16), 16) : undefined;
}
