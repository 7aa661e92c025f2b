import { setTimeout as sleep } from "node:timers/promises";
import type { Content } from "../content/mod.ts";
import { messageOf } from "../text/printable.ts";
import { download, type Progress } from "./download.ts";
import { CacheError } from "./error.ts";
import { type Claim, type Entry, Folder } from "./folder.ts";
import { Slots } from "./slots.ts";
import { type CheckedSource, checkSource, redactUrl, type Source } from "./source.ts";

export interface CacheOptions {
  /** A file that is being refreshed counts once, although its old version stays until the new one is complete. */
  readonly maxTotalBytes?: number;
  readonly maxFileBytes?: number;
  readonly maxFiles?: number;
  /** Further downloads wait their turn. */
  readonly maxDownloads?: number;
  /** How long a file without a hash is served before the origin is asked again. */
  readonly freshMs?: number;
  /** How long to wait for the origin's answer before serving the cached copy. */
  readonly patienceMs?: number;
  /** How long the origin may send nothing. */
  readonly stallMs?: number;
  /** How long a missing, oversized or mismatched file is refused without asking again. */
  readonly rememberMs?: number;
  /** PEM certificates to trust besides the usual roots. */
  readonly ca?: string;
  /** Called when a refresh fails and the cached copy is served instead. */
  readonly onStale?: (error: CacheError) => void;
  readonly now?: () => number;
}

export interface GetOptions {
  readonly onProgress?: (progress: Progress) => void;
}

/** One download in progress, shared by all callers that want the file. */
interface Flight {
  readonly listeners: Set<(progress: Progress) => void>;
  readonly result: Promise<Content>;
}

const DEFAULTS = {
  maxTotalBytes: 32 * 2 ** 30,
  maxFileBytes: 16 * 2 ** 30,
  maxFiles: 10_000,
  maxDownloads: 8,
  freshMs: 60_000,
  // Firmware gives up on a request after five seconds.
  patienceMs: 2000,
  stallMs: 30_000,
  rememberMs: 30_000,
  now: Date.now,
};
const MAX_FLIGHTS = 1024;
const MAX_REMEMBERED = 1024;
const CLAIM_POLL_MS = 50;

/** Files from HTTP origins, kept in a folder that processes may share. Every failure is a {@link CacheError}. */
export class DownloadCache implements AsyncDisposable {
  readonly #options: CacheOptions & typeof DEFAULTS;
  readonly #folder: Folder;
  readonly #slots: Slots;
  readonly #flights = new Map<string, Flight>();
  readonly #running = new Set<Promise<unknown>>();
  readonly #failures = new Map<string, { error: CacheError; at: number }>();
  readonly #closing = new AbortController();
  #client: Deno.HttpClient | undefined;

  private constructor(dir: string, options: CacheOptions) {
    const given = Object.entries(options).filter(([, value]) => value !== undefined);
    this.#options = { ...DEFAULTS, ...Object.fromEntries(given) };
    this.#folder = new Folder(dir, this.#options);
    this.#slots = new Slots(this.#options.maxDownloads);
  }

  /** Touches nothing on disk until a file is asked for. */
  static open(dir: string, options: CacheOptions = {}): DownloadCache {
    return new DownloadCache(dir, options);
  }

  /** The cached copy, however old. Does not use the network. */
  peek(source: Source): Content | undefined {
    return this.#usable(checkSource(source))?.content;
  }

  /** Call this for each use and do not keep the result, because its file may later be evicted or replaced. */
  async get(source: Source, { onProgress }: GetOptions = {}): Promise<Content> {
    const checked = checkSource(source);
    const cached = this.#usable(checked);
    if (cached && this.#isFresh(checked, cached)) return cached.content;

    const id = `${checked.key} ${checked.url}`;
    const failure = this.#failures.get(id);
    if (failure && this.#isWithin(failure.at, this.#options.rememberMs)) {
      if (!isOutage(failure.error)) throw failure.error;
      if (cached) return cached.content;
    }
    if (!this.#flights.has(id) && this.#flights.size >= MAX_FLIGHTS) {
      if (cached) return cached.content;
      throw new CacheError("unavailable", `${redactUrl(checked.url)}: ${MAX_FLIGHTS} other downloads are waiting`);
    }
    const flight = this.#flights.get(id) ?? this.#launch(id, checked, cached !== undefined);
    if (onProgress) flight.listeners.add(onProgress);
    const content = await flight.result;
    // A slow flight resolves early with the old copy, which may have been replaced since. So look the entry up again.
    return this.#usable(checked)?.content ?? content;
  }

  /** Stops all downloads, and keeps what they have for a later resume. */
  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.allSettled(this.#running);
    this.#client?.close();
    this.#client = undefined;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #launch(id: string, source: CheckedSource, hasCopy: boolean): Flight {
    const { promise: result, resolve, reject } = Promise.withResolvers<Content>();
    const flight: Flight = { listeners: new Set(), result };
    const serveCopy = (): boolean => {
      const copy = this.#usable(source);
      if (copy) resolve(copy.content);
      return copy !== undefined;
    };
    const patience = hasCopy ? setTimeout(serveCopy, this.#options.patienceMs) : undefined;
    const onProgress = (progress: Progress): void => {
      clearTimeout(patience);
      for (const listener of flight.listeners) listener(progress);
    };
    const run = async (): Promise<void> => {
      try {
        resolve(await this.#slots.run(() => this.#refresh(source, onProgress)));
        this.#failures.delete(id);
      } catch (cause) {
        const error = this.#remember(id, source, cause);
        if (isOutage(error) && serveCopy()) this.#options.onStale?.(error);
        else reject(error);
      } finally {
        clearTimeout(patience);
        this.#flights.delete(id);
        this.#running.delete(running);
      }
    };
    this.#flights.set(id, flight);
    const running = run();
    this.#running.add(running);
    return flight;
  }

  async #refresh(source: CheckedSource, onProgress: (progress: Progress) => void): Promise<Content> {
    using claim = await this.#claim(source, onProgress);
    // Another process may have done the work while we waited.
    const cached = this.#usable(source);
    if (cached && this.#isFresh(source, cached)) return cached.content;
    const { ca, stallMs, now, maxFileBytes, maxTotalBytes } = this.#options;
    if (ca) this.#client ??= Deno.createHttpClient({ caCerts: [ca] });
    await download({
      source,
      claim,
      folder: this.#folder,
      client: this.#client,
      signal: this.#closing.signal,
      maxFileBytes: Math.min(maxFileBytes, maxTotalBytes),
      stallMs,
      now,
      onProgress,
    });
    const entry = this.#usable(source);
    if (!entry) throw new CacheError("storage", "another process removed it from the cache just after the download");
    return entry.content;
  }

  /** Takes the entry's lock. If another process holds it, waits for as long as that download makes progress. */
  async #claim({ key }: CheckedSource, onProgress: (progress: Progress) => void): Promise<Claim> {
    let received = this.#folder.partSize(key);
    for (let idleMs = 0; idleMs < 4 * this.#options.stallMs; idleMs += CLAIM_POLL_MS) {
      if (this.#closing.signal.aborted) throw new CacheError("unavailable", "the cache was closed");
      const claim = this.#folder.tryClaim(key);
      if (claim) return claim;
      await sleep(CLAIM_POLL_MS);
      const size = this.#folder.partSize(key);
      if (size > received) onProgress({ received: size, total: undefined });
      if (size !== received) idleMs = 0;
      received = size;
    }
    throw new CacheError("unavailable", "another process is downloading it, and makes no progress");
  }

  #usable({ key, sha256 }: CheckedSource): Entry | undefined {
    const entry = this.#folder.read(key);
    if (!entry || (sha256 && entry.facts?.sha256 !== sha256)) return undefined;
    this.#folder.touch(key);
    return entry;
  }

  #isFresh({ sha256 }: CheckedSource, { facts }: Entry): boolean {
    return sha256 !== undefined || (facts !== undefined && this.#isWithin(facts.checkedAt, this.#options.freshMs));
  }

  /** A time in the future means that the clock was set back, and counts as long ago. */
  #isWithin(time: number, span: number): boolean {
    const age = this.#options.now() - time;
    return age >= 0 && age < span;
  }

  #remember(id: string, source: CheckedSource, cause: unknown): CacheError {
    const [kind, what] = cause instanceof CacheError
      ? [cause.kind, cause.message]
      : ["storage", `cannot keep it in ${this.#folder.dir}: ${messageOf(cause)}`] as const;
    const error = new CacheError(kind, `${redactUrl(source.url)}: ${what}`);
    this.#failures.delete(id);
    this.#failures.set(id, { error, at: this.#options.now() });
    if (this.#failures.size > MAX_REMEMBERED) this.#failures.delete(this.#failures.keys().next().value!);
    return error;
  }
}

/** True for errors that do not show the file to be wrong or gone, so the cached copy may still be served. */
function isOutage({ kind }: CacheError): boolean {
  return kind === "unavailable" || kind === "storage";
}
