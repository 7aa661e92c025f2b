// Runs transactions against the mirror, and gathers their writes into groups that are committed together.
import { idOf, type StateReader, type Write } from "./mirror.ts";
import type { Table, Tables } from "./records.ts";

/** A group closes at this many writes. KV takes 1,000 in a commit, and one transaction may add a few hundred. */
const GROUP_SIZE = 400;
/** The list of a commit's keys must fit one 64 KiB value. */
const GROUP_KEY_BYTES = 30_000;
/** KV takes 800 KiB in a commit. This counts characters, each of which may take two bytes. */
const GROUP_VALUE_SIZE = 200_000;

export interface Transaction extends StateReader {
  set<T extends Table>(table: T, key: string, value: Tables[T]): void;
  delete(table: Table, key: string): void;
}

/** A transaction that is waiting to be committed. */
export interface Job {
  readonly change: (transaction: Transaction) => unknown;
  readonly resolve: (result: never) => void;
  readonly reject: (error: unknown) => void;
  /** When it began to wait, by `performance.now`. */
  readonly since: number;
  /** How many of its commits have failed a check. */
  failures: number;
}

/** Runs one job after another, and holds what the last one read and wrote. */
export class Draft {
  readonly writes: Map<string, Write> = new Map();
  readonly #transaction: Transaction;

  /** Jobs see the `earlier` writes, which are not yet committed. Reads are noted only if `reads` is given. */
  constructor(mirror: StateReader, earlier: ReadonlyMap<string, Write>, readonly reads?: Set<string>) {
    const { writes } = this;
    this.#transaction = {
      get: (table, key) => {
        const id = idOf(table, key);
        reads?.add(id);
        const write = writes.get(id) ?? earlier.get(id);
        return write ? write[2] as never : mirror.get(table, key);
      },
      set: (table, key, value) => writes.set(idOf(table, key), [table, key, value]),
      delete: (table, key) => writes.set(idOf(table, key), [table, key, undefined]),
    };
  }

  /** Returns the function that gives the job's caller its result. A job that throws writes nothing. */
  run(job: Job): () => void {
    this.writes.clear();
    this.reads?.clear();
    try {
      const result = job.change(this.#transaction);
      return () => job.resolve(result as never);
    } catch (error) {
      this.writes.clear();
      return () => job.reject(error);
    }
  }
}

/** The jobs of one commit. */
export class Group {
  readonly writes: Map<string, Write> = new Map();
  readonly jobs: Job[] = [];
  readonly #endings: (() => void)[] = [];
  #keyBytes = 0;
  #valueSize = 0;

  /** As many of the jobs as one commit holds, from the first on. Each sees the writes of those before it. */
  static of(mirror: StateReader, jobs: readonly Job[]): Group {
    const group = new Group();
    const draft = new Draft(mirror, group.writes);
    for (const job of jobs) {
      if (group.isFull) break;
      group.add(job, draft.run(job), draft.writes);
    }
    return group;
  }

  get isFull(): boolean {
    return this.writes.size >= GROUP_SIZE || this.jobs.length >= GROUP_SIZE || this.#keyBytes >= GROUP_KEY_BYTES ||
      this.#valueSize >= GROUP_VALUE_SIZE;
  }

  add(job: Job, ending: () => void, writes: ReadonlyMap<string, Write>): void {
    for (const [id, write] of writes) {
      this.writes.set(id, write);
      this.#keyBytes += id.length + 16;
      // Leases are small and very many, so their size is not measured.
      if (write[0] !== "lease") this.#valueSize += JSON.stringify(write[2] ?? null).length;
    }
    this.jobs.push(job);
    this.#endings.push(ending);
  }

  /** A commit of the writes, to which checks can be added. */
  atomic(kv: Deno.Kv): Deno.AtomicOperation {
    const commit = kv.atomic();
    for (const [table, key, value] of this.writes.values()) {
      if (value === undefined) commit.delete([table, key]);
      else commit.set([table, key], value);
    }
    return commit;
  }

  /** Gives each job's caller its result. */
  end(): void {
    for (const end of this.#endings) end();
  }
}
