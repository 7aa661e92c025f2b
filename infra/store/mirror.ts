import { forEachPaced } from "../pace.ts";
import { type Table, TABLES, type Tables } from "./records.ts";

export interface StateReader {
  get<T extends Table>(table: T, key: string): Tables[T] | undefined;
}

export type Watcher<T extends Table> = (key: string, value: Tables[T] | undefined, old: Tables[T] | undefined) => void;

/** A record's new value, which is undefined if the record is deleted. */
export type Write = readonly [table: Table, key: string, value: unknown];

/** The records in memory. */
export class Mirror implements StateReader {
  readonly #tables = new Map<Table, Map<string, unknown>>(TABLES.map((table) => [table, new Map()]));
  readonly #watchers = new Map<Table, Watcher<Table>[]>();
  /** For each snapshot in progress, the records that have changed since it began. */
  readonly #changed = new Set<Map<string, Write>>();

  get<T extends Table>(table: T, key: string): Tables[T] | undefined {
    return this.all(table).get(key);
  }

  all<T extends Table>(table: T): ReadonlyMap<string, Tables[T]> {
    return this.#tables.get(table) as Map<string, Tables[T]>;
  }

  watch<T extends Table>(table: T, watcher: Watcher<T>): void {
    this.#watchers.set(table, [...this.#watchers.get(table) ?? [], watcher as Watcher<Table>]);
  }

  put(table: Table, key: string, value: unknown): void {
    const records = this.#tables.get(table);
    // A later release, on another node, may keep tables that this one does not know.
    if (!records) return;
    const old = records.get(key);
    if (value === undefined) records.delete(key);
    else records.set(key, value);
    if (this.#changed.size > 0) {
      for (const changed of this.#changed) changed.set(idOf(table, key), [table, key, value]);
    }
    for (const watcher of this.#watchers.get(table) ?? []) watcher(key, value as never, old as never);
  }

  /**
   * Every record as of one moment, copied in slices while changes go on. `atMoment` is called once the copy is nearly
   * done, and chooses that moment by calling its argument.
   */
  async snapshot(atMoment: (take: () => void) => void | Promise<void>): Promise<Write[]> {
    const changed = new Map<string, Write>();
    const copied: Write[] = [];
    this.#changed.add(changed);
    try {
      for (const [table, records] of this.#tables) {
        await forEachPaced(records, ([key, value]) => void copied.push([table, key, value]));
      }
      await atMoment(() => this.#changed.delete(changed));
    } finally {
      this.#changed.delete(changed);
    }
    const result: Write[] = [];
    await forEachPaced(copied, (write) => void (changed.has(idOf(write[0], write[1])) || result.push(write)));
    await forEachPaced(changed.values(), (write) => void (write[2] === undefined || result.push(write)));
    return result;
  }
}

/** Names a record among all tables. */
export function idOf(table: string, key: string): string {
  return `${table}/${key}`;
}

/** The table and key that {@link idOf} joined. */
export function keyOf(id: string): [table: string, key: string] {
  const slash = id.indexOf("/");
  return [id.slice(0, slash), id.slice(slash + 1)];
}
