import { statfs } from "node:fs/promises";
import { type Claim, optional } from "./claim.ts";
import { CacheError } from "./error.ts";
import { type Folder, PART, type Stored } from "./folder.ts";
import { Usage } from "./usage.ts";

export interface SpaceOptions {
  readonly maxTotalBytes: number;
  readonly maxFileBytes: number;
  readonly maxFiles: number;
  readonly now: () => number;
}

interface Listing {
  /** Resolves at the end, or as soon as the listing turns out to be long. */
  readonly quick: Promise<void>;
  readonly whole: Promise<void>;
}

/** A file that was used this recently may be about to be opened. */
const IN_USE_MS = 10_000;
/** Downloads exceed the size limit only while this much of the disk is free. */
const DISK_RESERVE = 2 ** 30;
const DISK_CHECK_MS = 100;
/** A download waits for the listing of this many files. A longer listing goes on in the background. */
const QUICK_LISTING = 256;
/** Listing again finds what other processes have changed. It takes a hundredth of the time at most. */
const RELIST = { ms: 60_000, timesDuration: 100 } as const;

/**
 * Keeps the cache within its limits. Bytes count when they arrive, whatever size was announced. Until a download is
 * complete and checked, it evicts only files that are neither kept nor in use, and exceeds the limit if that is too few.
 */
export class Space {
  #usage = new Usage(new Set(), []);
  /** The bytes that each running download adds. A file that is being refreshed counts once. */
  readonly #growth = new Map<string, number>();
  #growing = 0;
  #listing: Listing | undefined;
  /** While the folder is being listed: the names that this process has changed meanwhile. */
  #changed: Set<string> | undefined;
  #relistAt = 0;
  #disk = { hasRoom: true, checkedAt: -Infinity };

  constructor(readonly folder: Folder, readonly options: SpaceOptions, readonly closing: AbortSignal) {}

  /** These entries are evicted last. */
  keep(keys: ReadonlySet<string>): void {
    if (keys.symmetricDifference(this.#usage.keys).size === 0) return;
    this.#usage = new Usage(keys, this.#usage.all().sort(byUse));
  }

  /** Notes a use. If another process added the file, older ones may have to go. */
  async use(key: string, bytes: number): Promise<void> {
    const isNew = !this.#usage.get(key);
    this.#record(key, bytes);
    if (isNew) await this.trim(key);
  }

  /** Call it when a download has taken its claim. */
  async begin(key: string): Promise<void> {
    this.#growth.set(key, 0);
    this.#record(key + PART, undefined);
    await this.#list().quick;
  }

  /** Makes room for a download to reach `bytes`. */
  async grow(key: string, bytes: number): Promise<void> {
    const { maxTotalBytes, maxFileBytes, now } = this.options;
    const growth = Math.max(0, bytes - (this.#usage.get(key)?.bytes ?? 0));
    this.#growing += growth - this.#growth.get(key)!;
    this.#growth.set(key, growth);
    const isOver = (): boolean => this.#usage.bytes + this.#growing > maxTotalBytes;
    if (!isOver()) return;
    await this.#evict(false, isOver, ({ usedAt }) => Math.abs(now() - usedAt) >= IN_USE_MS);
    if (!isOver()) return;
    if (this.#growing > maxTotalBytes + Math.min(maxFileBytes, maxTotalBytes)) {
      throw new CacheError("storage", `other downloads fill the cache's ${maxTotalBytes} bytes`);
    }
    if (await this.#hasDiskRoom()) return;
    for (const isKept of [false, true]) await this.#evict(isKept, isOver);
  }

  /** Call it before the claim is released. What a failed download leaves is kept for a resume only if it fits. */
  async end(key: string, claim: Claim): Promise<void> {
    const bytes = await this.folder.sizeOf(key);
    if (bytes !== this.#usage.get(key)?.bytes) this.#record(key, bytes);
    this.#growing -= this.#growth.get(key)!;
    this.#growth.delete(key);
    if (this.#usage.bytes + claim.size > this.options.maxTotalBytes) await optional(claim.discard());
    if (claim.size > 0) this.#record(key + PART, claim.size);
  }

  /** Evicts down to the limits, sparing the entry `key`. */
  async trim(key?: string): Promise<void> {
    const { maxTotalBytes, maxFiles } = this.options;
    const isOver = (): boolean => this.#usage.bytes > maxTotalBytes || this.#usage.count > maxFiles;
    for (const isKept of [false, true]) await this.#evict(isKept, isOver, ({ name }) => name !== key);
  }

  /** Waits for the listing that is under way, and the evictions that follow it. */
  async settle(): Promise<void> {
    await this.#listing?.whole;
  }

  /** Evicts in order of use while `isOver`, and stops at the first file that `mayGo` refuses. */
  async #evict(isKept: boolean, isOver: () => boolean, mayGo?: (file: Stored) => boolean): Promise<void> {
    // Until the first listing is complete, the oldest files are not known.
    if (this.#relistAt === 0) return;
    const busy = new Set<string>();
    for (let file; isOver() && (file = this.#usage.oldest(isKept)) && !busy.has(file.name);) {
      if (mayGo?.(file) === false) return;
      this.#record(file.name, undefined);
      if (await optional(this.#remove(file.name))) continue;
      busy.add(file.name);
      this.#record(file.name, file.bytes);
    }
  }

  async #remove(name: string): Promise<boolean> {
    const key = name.replace(PART, "");
    await using claim = this.#growth.has(key) ? undefined : await this.folder.tryClaim(key);
    if (!claim) return false;
    await (name === key ? claim.remove() : claim.discard());
    this.#record(key + PART, undefined);
    return true;
  }

  /** Notes that a file has just been used, or without `bytes` that it has gone. */
  #record(name: string, bytes: number | undefined): void {
    this.#changed?.add(name);
    if (bytes === undefined) this.#usage.delete(name);
    else this.#usage.set({ name, bytes, usedAt: this.options.now() });
  }

  #list(): Listing {
    if (this.#listing && (this.#changed || performance.now() < this.#relistAt)) return this.#listing;
    const { promise: quick, resolve } = Promise.withResolvers<void>();
    return this.#listing = { quick, whole: this.#listAll(resolve).finally(resolve) };
  }

  async #listAll(onLong: () => void): Promise<void> {
    const startedAt = performance.now();
    const changed = this.#changed = new Set<string>();
    const found: Stored[] = [];
    try {
      for await (const file of this.folder.list()) {
        if (this.closing.aborted) return;
        if (found.push(file) === QUICK_LISTING) onLong();
      }
      const known = this.#usage;
      const unchanged = found.filter(({ name }) => !changed.has(name) && !this.#growth.has(name.replace(PART, "")));
      const own = [...new Set([...changed, ...this.#growth.keys()])].flatMap((name) => known.get(name) ?? []);
      this.#usage = new Usage(known.keys, [...unchanged, ...own].sort(byUse));
    } catch {
      // The folder cannot be listed. What this process has seen still counts, and the next listing may succeed.
    } finally {
      const now = performance.now();
      this.#changed = undefined;
      this.#relistAt = now + Math.max(RELIST.ms, RELIST.timesDuration * (now - startedAt));
    }
    // The downloads that ended during a long listing could evict nothing.
    if (found.length >= QUICK_LISTING) await this.trim();
  }

  async #hasDiskRoom(): Promise<boolean> {
    if (performance.now() - this.#disk.checkedAt < DISK_CHECK_MS) return this.#disk.hasRoom;
    const disk = await optional(Promise.try(statfs, this.folder.dir));
    const hasRoom = !disk || Number(disk.bavail) * Number(disk.bsize) > DISK_RESERVE;
    this.#disk = { hasRoom, checkedAt: performance.now() };
    return hasRoom;
  }
}

function byUse(a: Stored, b: Stored): number {
  return a.usedAt - b.usedAt;
}
