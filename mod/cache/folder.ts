// An entry is up to four files. Only the holder of its claim changes them.
//   KEY          the file, renamed into place once it is complete and checked
//   KEY.json     its hash and HTTP validators; the modification time is the entry's last use
//   KEY.part     a download under way or cut short; the lock on this file is the claim
//   KEY.resume   the If-Range value for the version in KEY.part
import { join } from "node:path";
import { type Content, fileContent } from "../content/mod.ts";
import { CacheError } from "./error.ts";

export interface Facts {
  readonly sha256: string;
  readonly etag?: string;
  readonly lastModified?: string;
  /** When the origin last confirmed that this version is current. */
  readonly checkedAt: number;
}

export interface Entry {
  readonly content: Content;
  /** Undefined if the file has changed since the cache wrote it. */
  readonly facts: Facts | undefined;
}

export interface Limits {
  readonly maxTotalBytes: number;
  readonly maxFiles: number;
}

interface Usage {
  readonly key: string;
  bytes: number;
  usedAt: number;
}

const ENTRY_FILE = /^((?:sha256|url)-[0-9a-f]{64})(\.json|\.part|\.resume)?$/;

export class Folder {
  /** The sizes that this process's downloads will reach. */
  readonly #reserved = new Map<string, number>();

  constructor(readonly dir: string, readonly limits: Limits) {}

  read(key: string): Entry | undefined {
    const path = join(this.dir, key);
    const info = attempt(() => Deno.statSync(path));
    if (!info?.isFile) return undefined;
    const content = fileContent(path, info);
    const noted = attempt(() => JSON.parse(Deno.readTextFileSync(`${path}.json`)));
    if (noted?.stamp !== content.tag || typeof noted.sha256 !== "string") return { content, facts: undefined };
    // A tag made from the hash is the same on every node, so a machine can resume its download from another node.
    return { content: { ...content, tag: noted.sha256.slice(0, 32) }, facts: noted };
  }

  /** Marks the entry as used. Errors are ignored, so that a cache on a read-only disk still serves files. */
  touch(key: string): void {
    const now = new Date();
    attempt(() => Deno.utimeSync(join(this.dir, `${key}.json`), now, now));
  }

  /** Undefined while another download, here or in another process, holds the entry. */
  tryClaim(key: string): Claim | undefined {
    Deno.mkdirSync(this.dir, { recursive: true, mode: 0o700 });
    const path = join(this.dir, key);
    const file = Deno.openSync(`${path}.part`, { append: true, create: true });
    let held = false;
    try {
      // The last holder may have renamed or removed the file between our opening and our locking it.
      held = file.tryLockSync(true) && attempt(() => Deno.statSync(`${path}.part`))?.ino === file.statSync().ino;
      return held ? new Claim(key, path, file, () => this.#reserved.delete(key)) : undefined;
    } finally {
      if (!held) file.close();
    }
  }

  partSize(key: string): number {
    return attempt(() => Deno.statSync(join(this.dir, `${key}.part`)))?.size ?? 0;
  }

  /** Makes room for the claimed entry to reach `bytes`, evicting the entries unused for longest. */
  reserve({ key }: Claim, bytes: number): void {
    const others = this.#usage().filter((usage) => usage.key !== key).sort((a, b) => a.usedAt - b.usedAt);
    const promised = [...this.#reserved].reduce((sum, [other, size]) => other === key ? sum : sum + size, bytes);
    let total = others.reduce((sum, usage) => sum + usage.bytes, promised);
    let count = others.length + 1;
    for (const usage of promised <= this.limits.maxTotalBytes ? others : []) {
      if (total <= this.limits.maxTotalBytes && count <= this.limits.maxFiles) break;
      using victim = this.tryClaim(usage.key);
      if (!victim) continue;
      victim.remove();
      total -= usage.bytes;
      count--;
    }
    if (total > this.limits.maxTotalBytes) {
      throw new CacheError("storage", `other downloads fill the cache's ${this.limits.maxTotalBytes} bytes`);
    }
    this.#reserved.set(key, bytes);
  }

  #usage(): Usage[] {
    const entries = new Map<string, Usage>();
    for (const { name } of Deno.readDirSync(this.dir)) {
      const [, key, suffix] = name.match(ENTRY_FILE) ?? [];
      const info = key && attempt(() => Deno.statSync(join(this.dir, name)));
      if (!info) continue;
      const usage = entries.get(key) ?? { key, bytes: 0, usedAt: 0 };
      if (!suffix || (suffix === ".part" && !this.#reserved.has(key))) usage.bytes += info.size;
      usage.usedAt = Math.max(usage.usedAt, info.mtime?.getTime() ?? 0);
      entries.set(key, usage);
    }
    return [...entries.values()];
  }
}

/** An exclusive lock on one entry. The kernel releases it if the process dies. */
export class Claim implements Disposable {
  readonly #path: string;
  readonly #file: Deno.FsFile;
  readonly #onRelease: () => void;
  #published = false;

  constructor(readonly key: string, path: string, file: Deno.FsFile, onRelease: () => void) {
    this.#path = path;
    this.#file = file;
    this.#onRelease = onRelease;
  }

  /** The bytes downloaded so far. */
  get part(): Content {
    return fileContent(`${this.#path}.part`, this.#file.statSync());
  }

  /** The `If-Range` value for {@link part}, or "" if the origin gave none. */
  get validator(): string {
    const text = attempt(() => Deno.readTextFileSync(`${this.#path}.resume`)) ?? "";
    return /^[ -~]+\n$/.test(text) ? text.trim() : "";
  }

  /** Empties the partial file before saving the new validator, so that a crash cannot pair it with old bytes. */
  async restart(validator = ""): Promise<void> {
    if (this.part.size > 0) {
      await this.#file.truncate(0);
      await this.#file.sync();
    }
    await Deno.writeTextFile(`${this.#path}.resume`, `${validator}\n`);
  }

  async append(bytes: Uint8Array): Promise<void> {
    for (let done = 0; done < bytes.length;) done += await this.#file.write(bytes.subarray(done));
  }

  async publish(facts: Facts): Promise<void> {
    await this.#file.sync();
    attempt(() => Deno.removeSync(`${this.#path}.resume`));
    const { tag } = this.part;
    // Rename last, because that ends the claim. Until then, the stamp stops these facts being applied to the old file.
    this.#writeFacts(facts, tag);
    Deno.renameSync(`${this.#path}.part`, this.#path);
    this.#published = true;
  }

  /** Saves facts about the published file, stamped with the version that `content` describes. */
  note(content: Content, facts: Facts): void {
    const [extent] = content.extents;
    if ("stamp" in extent) this.#writeFacts(facts, extent.stamp);
  }

  /** Deletes the entry. Readers that have the file open can still finish. */
  remove(): void {
    for (const suffix of ["", ".json"]) attempt(() => Deno.removeSync(`${this.#path}${suffix}`));
    this.#file.truncateSync(0);
  }

  [Symbol.dispose](): void {
    if (!this.#published && this.part.size === 0) {
      for (const suffix of [".resume", ".part"]) attempt(() => Deno.removeSync(`${this.#path}${suffix}`));
    }
    this.#file.close();
    this.#onRelease();
  }

  /** Not atomic: a half-written file is read as no facts, which only causes the entry to be checked again. */
  #writeFacts(facts: Facts, stamp: string): void {
    Deno.writeTextFileSync(`${this.#path}.json`, JSON.stringify({ ...facts, stamp }));
  }
}

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}
