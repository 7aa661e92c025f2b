import { createHash } from "node:crypto";
import { hostname } from "node:os";
import { join } from "node:path";
import type { Compiled } from "../../infra/compiled.ts";
import { namesOf } from "../../infra/host_table.ts";
import { atOnce, paced, type Steps } from "../../infra/pace.ts";
import { stepsFor } from "../../infra/store/chunks.ts";
import { type Database, replaceFile, StoreError } from "../../infra/store/mod.ts";
import { Serial } from "../../mod/collections/serial.ts";

/** By node: the text of its file. */
const APPLIED = "applied";
/** A container may have a new host name at each start, so the oldest entries are deleted. */
const NODES_KEPT = 200;
const MARK = /^\S+ [0-9a-f]{64}\n$/;
const HOSTS_AT_ONCE = 50;

const HASHES = new WeakMap<Compiled, string>();

/**
 * With a shared store: remembers which content this node last applied from its own fleet file. If that were lost, a
 * restart would apply the file again and undo what was applied elsewhere. So it is kept both in a file and in the store.
 */
export class AppliedFile {
  readonly #path: string;
  /** What may have been applied last. It holds more than one mark only if the file and the store disagree. */
  #marks: ReadonlySet<string | undefined> | undefined;
  #isLost = false;
  #surplus: Deno.KvKey[] = [];
  readonly #saves = new Serial();

  /** `copyPath` is a file that exists if the state folder has been used before. */
  constructor(readonly database: Database, readonly copyPath: string) {
    this.#path = join(database.dir, "last-applied");
  }

  /** Reads the file and the store, the first time that it is called. */
  async load(): Promise<void> {
    if (this.#marks) return;
    const local = await Deno.readTextFile(this.#path).catch((error) =>
      error instanceof Deno.errors.NotFound ? undefined : ""
    );
    const isUsedFolder = local !== undefined || await Deno.lstat(this.copyPath).then(() => true, () => false);
    const entries = (await Array.fromAsync(this.database.entries<string>([APPLIED]))).flat();
    if (this.#marks) return;
    const own = entries.find(({ key }) => key[1] === this.#node)?.value;
    const all = entries.map(({ value }) => value);
    // With no entry under its name and no file that the store confirms, the node may have been renamed or moved.
    const mayBeAny = own === undefined && isUsedFolder && !all.includes(local!);
    this.#marks = new Set([local, own, ...mayBeAny ? all : []]);
    this.#isLost = local !== undefined && !MARK.test(local) && all.length === 0;
    entries.sort((a, b) => a.versionstamp < b.versionstamp ? 1 : -1);
    this.#surplus = entries.slice(NODES_KEPT, 2 * NODES_KEPT).map(({ key }) => key);
  }

  /** This is quick for a fleet that has been through {@link contentHash}. */
  has(compiled: Compiled): boolean {
    return this.#marks?.has(this.#markOf(HASHES.get(compiled) ?? atOnce(hashContent(compiled)))) ?? false;
  }

  /** Call it before applying a file that {@link has} does not know. */
  assertKnown(): void {
    if (!this.#isLost) return;
    throw new StoreError(
      `${this.#path} is damaged, so this node cannot tell whether its fleet file has changed; ` +
        "delete it and restart to apply the fleet file, or start without the fleet file to keep the stored revision",
    );
  }

  /** It never fails: the revision has been stored, and either of the two records is enough. */
  async record(compiled: Compiled): Promise<void> {
    const mark = this.#markOf(await contentHash(compiled));
    [this.#marks, this.#isLost] = [new Set([mark]), false];
    const store = (kv: Deno.Kv): Promise<unknown> =>
      this.#surplus.splice(0).reduce((commit, key) => commit.delete(key), kv.atomic())
        .set([APPLIED, this.#node], mark).commit();
    await this.#saves.run(() => Promise.allSettled([replaceFile(this.#path, mark), this.database.write(store)]));
  }

  get #node(): string {
    return `${hostname()} ${this.database.dir}`;
  }

  #markOf(hash: string): string {
    return `${this.database.identity} ${hash}\n`;
  }
}

/** Leaves the fleet's folder out, so that copies of one fleet in different folders have the same hash. */
export async function contentHash(compiled: Compiled): Promise<string> {
  if (!HASHES.has(compiled)) HASHES.set(compiled, await paced(hashContent(compiled)));
  return HASHES.get(compiled)!;
}

/** Hashes `JSON.stringify([fleet, hosts, texts])`, a piece at a time. */
function* hashContent({ fleet: { hosts = {}, ...fleet }, texts }: Compiled): Steps<string> {
  const sum = createHash("sha256").update(`[${JSON.stringify(fleet)},{`);
  const member = (place: number, key: string, value: unknown): string =>
    `${place > 0 ? "," : ""}${JSON.stringify(key)}:${JSON.stringify(value)}`;
  let pending = "";
  for (const [place, name] of namesOf(hosts).entries()) {
    pending += member(place, name, hosts[name]);
    yield;
    if (place % HOSTS_AT_ONCE > 0) continue;
    sum.update(pending);
    pending = "";
  }
  sum.update(`${pending}},{`);
  for (const [place, [path, text]] of Object.entries(texts).entries()) {
    sum.update(member(place, path, text));
    yield* stepsFor(text);
  }
  return sum.update("}]").digest("hex");
}
