import type { Backend } from "./backend.ts";
import type { Database } from "./database.ts";
import { Group, type Job } from "./group.ts";
import type { Mirror } from "./mirror.ts";
import { TABLES } from "./records.ts";

/** The database in the state folder. No other process writes to it, so it is read once and commits need no checks. */
export class LocalBackend implements Backend {
  isLoaded = false;
  #loading: Promise<void> | undefined;

  constructor(readonly database: Database, readonly mirror: Mirror) {}

  async sync(): Promise<void> {
    if (!this.isLoaded) await (this.#loading ??= this.#load().finally(() => this.#loading = undefined));
  }

  async whenWhole(take: () => void): Promise<void> {
    await this.sync();
    take();
  }

  async commit(jobs: readonly Job[], finish: (group: Group) => void): Promise<void> {
    await this.sync();
    const group = Group.of(this.mirror, jobs);
    if (group.writes.size > 0) await this.database.write((kv) => group.atomic(kv).commit());
    for (const [table, key, value] of group.writes.values()) this.mirror.put(table, key, value);
    finish(group);
  }

  async #load(): Promise<void> {
    for (const table of TABLES) {
      for await (const page of this.database.entries([table])) {
        for (const { key, value } of page) this.mirror.put(table, key[1] as string, value);
      }
    }
    this.isLoaded = true;
  }
}
