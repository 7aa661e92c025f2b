import { setTimeout as sleep } from "node:timers/promises";
import { rest } from "../collections/turns.ts";
import type { Content } from "../content/mod.ts";
import { messageOf } from "../text/printable.ts";
import type { Claim, Facts } from "./claim.ts";
import { download, type Progress } from "./download.ts";
import { CacheError } from "./error.ts";
import { type Entry, Folder, PART } from "./folder.ts";
import { type Job, Schedule } from "./schedule.ts";
import { type CheckedSource, checkSource, redactUrl, type Source } from "./source.ts";
import { Space } from "./space.ts";

export interface CacheOptions {
  /** A file that is being refreshed counts once, although its old version stays until the new one is complete. */
  readonly maxTotalBytes?: number;
  readonly maxFileBytes?: number;
  readonly maxFiles?: number;
  /** Further downloads wait their turn. Prefetches get half of these. */
  readonly maxDownloads?: number;
  /** How long a download runs before it may have to give way to one that is waiting. */
  readonly trialMs?: number;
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

type OnProgress = (progress: Progress) => void;

export interface GetOptions {
  readonly onProgress?: OnProgress;
}

/** One download in progress, shared by all callers that want the file. */
interface Flight {
  readonly job: Job;
  readonly listeners: Set<OnProgress>;
  readonly result: Promise<Content>;
}

const DEFAULTS = {
  maxTotalBytes: 32 * 2 ** 30,
  maxFileBytes: 16 * 2 ** 30,
  maxFiles: 10_000,
  maxDownloads: 16,
  trialMs: 1000,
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
  readonly #space: Space;
  readonly #schedule: Schedule;
  readonly #lookUps = new Map<string, Promise<Entry | undefined>>();
  readonly #flights = new Map<string, Flight>();
  readonly #running = new Set<Promise<unknown>>();
  readonly #failures = new Map<string, { error: CacheError; at: number }>();
  readonly #closing = new AbortController();
  /** The prefetches that have not started. */
  #ahead: Iterator<() => Promise<void>, undefined> | undefined;
  #prefetchers = 0;
  /** The keys of the latest call to `keep`. */
  #kept = new Set<string>();
  #client: Deno.HttpClient | undefined;

  private constructor(dir: string, options: CacheOptions) {
    const given = Object.entries(options).filter(([, value]) => value !== undefined);
    this.#options = { ...DEFAULTS, ...Object.fromEntries(given) };
    this.#folder = new Folder(dir);
    this.#space = new Space(this.#folder, this.#options, this.#closing.signal);
    this.#schedule = new Schedule(this.#options.maxDownloads, this.#options.trialMs);
  }

  /** Touches nothing on disk until a file is asked for. */
  static open(dir: string, options: CacheOptions = {}): DownloadCache {
    return new DownloadCache(dir, options);
  }

  /** The cached copy, however old. Does not use the network. */
  async peek(source: Source): Promise<Content | undefined> {
    return (await this.#usable(checkSource(source)))?.content;
  }

  /** Call this for each use and do not keep the result, because its file may later be evicted or replaced. */
  async get(source: Source, { onProgress }: GetOptions = {}): Promise<Content> {
    return await this.#get(checkSource(source), true, onProgress);
  }

  /** Marks the files that are evicted last, and never for a download that may yet fail. It replaces the earlier list. */
  async keep(sources: readonly Source[]): Promise<void> {
    const keys = this.#kept = new Set<string>();
    for (const source of sources) {
      await rest();
      keys.add(checkSource(source).key);
    }
    if (keys === this.#kept) this.#space.keep(keys);
  }

  /** Downloads files that nobody is waiting for yet. What an earlier call has not started is dropped. */
  prefetch(sources: readonly Source[], onFailure: (error: unknown) => void): void {
    this.#ahead = sources.values().map((source) => () => this.#prefetchOne(source).catch(onFailure));
    const work = async (): Promise<void> => {
      for (let next; !this.#closing.signal.aborted && (next = this.#ahead!.next().value);) await next();
      this.#prefetchers--;
    };
    for (let idle = this.#schedule.half - this.#prefetchers; idle > 0; idle--) {
      this.#prefetchers++;
      this.#track(work());
    }
  }

  /** Waits until the cache is within its limits. In a large folder, that can be some time after a download. */
  settle(): Promise<void> {
    return this.#space.settle();
  }

  /** Stops all downloads, and keeps what they have for a later resume. */
  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.allSettled(this.#running);
    await this.#space.settle();
    this.#client?.close();
    this.#client = undefined;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #prefetchOne(source: Source): Promise<void> {
    await this.#get(checkSource(source), false);
  }

  async #get(source: CheckedSource, isWanted: boolean, onProgress?: OnProgress): Promise<Content> {
    const cached = await this.#lookUp(source);
    if (cached && this.#isFresh(source, cached.facts)) return cached.content;

    const id = `${source.key} ${source.url}`;
    const failure = this.#failures.get(id);
    if (failure && this.#isWithin(failure.at, this.#options.rememberMs)) {
      if (!isOutage(failure.error)) throw failure.error;
      if (cached) return cached.content;
    }
    if (isWanted && !this.#flights.has(id) && this.#flights.size >= MAX_FLIGHTS) {
      if (cached) return cached.content;
      throw new CacheError("unavailable", `${redactUrl(source.url)}: ${MAX_FLIGHTS} other downloads are waiting`);
    }
    const flight = this.#flights.get(id) ?? this.#launch(id, source, { isWanted }, cached !== undefined);
    if (isWanted && !flight.job.isWanted) {
      flight.job.isWanted = true;
      this.#schedule.review();
    }
    if (onProgress) flight.listeners.add(onProgress);
    const content = await flight.result;
    // A slow flight resolves early with the old copy, which may have been replaced since. So look the entry up again.
    return cached && (await this.#usable(source))?.content || content;
  }

  #launch(id: string, source: CheckedSource, job: Job, hasCopy: boolean): Flight {
    const { promise: result, resolve, reject } = Promise.withResolvers<Content>();
    const flight: Flight = { job, listeners: new Set(), result };
    const serveCopy = async (): Promise<void> => {
      const copy = await this.#usable(source);
      if (copy) resolve(copy.content);
    };
    const patience = hasCopy ? setTimeout(serveCopy, this.#options.patienceMs) : undefined;
    const onProgress = (progress: Progress): void => {
      clearTimeout(patience);
      if (job.size !== (progress.total ?? job.size)) {
        job.size = progress.total;
        this.#schedule.review();
      }
      for (const listener of flight.listeners) listener(progress);
    };
    const run = async (): Promise<void> => {
      try {
        resolve(await this.#schedule.run(job, (interrupted) => this.#refresh(source, interrupted, onProgress)));
        this.#failures.delete(id);
      } catch (cause) {
        const error = this.#remember(id, source, cause);
        const copy = isOutage(error) && await this.#usable(source);
        if (!copy) return reject(error);
        resolve(copy.content);
        this.#options.onStale?.(error);
      } finally {
        clearTimeout(patience);
        this.#flights.delete(id);
      }
    };
    this.#flights.set(id, flight);
    this.#track(run());
    return flight;
  }

  #track(work: Promise<void>): void {
    const running = work.finally(() => this.#running.delete(running));
    this.#running.add(running);
  }

  async #refresh(source: CheckedSource, interrupted: AbortSignal, onProgress: OnProgress): Promise<Content> {
    const { key } = source;
    const signals = [this.#closing.signal, interrupted];
    await using claim = await this.#claim(key, signals, onProgress);
    // Another process may have done the work while we waited.
    const cached = await this.#folder.read(key);
    if (cached && isUsable(source, cached) && this.#isFresh(source, cached.facts)) return cached.content;
    const { ca, stallMs, now, maxFileBytes, maxTotalBytes } = this.#options;
    if (ca) this.#client ??= Deno.createHttpClient({ caCerts: [ca] });
    await this.#space.begin(key);
    await download({
      source,
      claim,
      cached,
      client: this.#client,
      signals,
      maxFileBytes: Math.min(maxFileBytes, maxTotalBytes),
      stallMs,
      now,
      makeRoom: (bytes) => this.#space.grow(key, bytes),
      onProgress,
    }).finally(() => this.#space.end(key, claim));
    const entry = await this.#usable(source, true);
    if (!entry) throw new CacheError("storage", "another process removed it from the cache just after the download");
    await this.#space.trim(key);
    return entry.content;
  }

  /** Takes the entry's lock. If another process holds it, waits for as long as that download makes progress. */
  async #claim(key: string, signals: readonly AbortSignal[], onProgress: OnProgress): Promise<Claim> {
    let received: number | undefined;
    for (let idleMs = 0; idleMs < 4 * this.#options.stallMs; idleMs += CLAIM_POLL_MS) {
      if (signals.some(({ aborted }) => aborted)) throw new CacheError("unavailable", "the cache was closed");
      const claim = await this.#folder.tryClaim(key);
      if (claim) return claim;
      const size = await this.#folder.sizeOf(key + PART) ?? 0;
      if (size > (received ?? 0)) onProgress({ received: size, total: undefined });
      if (size !== received) idleMs = 0;
      received = size;
      await sleep(CLAIM_POLL_MS);
    }
    throw new CacheError("unavailable", "another process is downloading it, and makes no progress");
  }

  /** A crowd that asks for one file shares one look at the disk. */
  #lookUp(source: CheckedSource): Promise<Entry | undefined> {
    const { key } = source;
    if (!this.#lookUps.has(key)) this.#lookUps.set(key, this.#usable(source).finally(() => this.#lookUps.delete(key)));
    return this.#lookUps.get(key)!;
  }

  async #usable(source: CheckedSource, hasChanged = false): Promise<Entry | undefined> {
    const entry = await this.#folder.read(source.key, (facts) => !hasChanged && this.#isFresh(source, facts));
    if (!entry || !isUsable(source, entry)) return undefined;
    await this.#space.use(source.key, entry.content.size);
    await this.#folder.touch(source.key);
    return entry;
  }

  #isFresh({ sha256 }: CheckedSource, facts: Facts | undefined): boolean {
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

function isUsable({ sha256 }: CheckedSource, { facts }: Entry): boolean {
  return sha256 === undefined || facts?.sha256 === sha256;
}

/** True for errors that do not show the file to be wrong or gone, so the cached copy may still be served. */
function isOutage({ kind }: CacheError): boolean {
  return kind === "unavailable" || kind === "storage";
}
