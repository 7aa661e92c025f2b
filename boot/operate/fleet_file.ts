import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { FleetError } from "../../infra/fault.ts";
import type { State } from "../../infra/store/mod.ts";
import type { LiveFleet } from "../state/live_fleet.ts";
import type { Candidate } from "./candidate.ts";
import type { FileStatus } from "./control.ts";
import { FileReport, type ReportNeeds } from "./file_report.ts";
import { HeldError, RecentReloads } from "./hold.ts";
import type { ChangeNeeds } from "./put_in_force.ts";
import { Sources } from "./sources.ts";

export const RELOAD_TIMES = {
  pollMs: 200,
  settleMs: 550,
  patienceMs: 5000,
  /** A rejected fleet is tried again, since its only fault may be a missing boot file, and those are not watched. */
  retryMs: 5000,
  /** It also waits this many times as long as the load took. */
  retryFactor: 10,
};

export type FileNeeds = ChangeNeeds & ReportNeeds & {
  readonly fleets: Pick<LiveFleet, "onChange">;
  readonly state: Pick<State, "isShared">;
};

export interface FileOptions {
  /** Whether a change of the files is enough to start a load. */
  readonly watch: boolean;
  readonly times?: typeof RELOAD_TIMES;
}

/** A reason to load the file. */
interface Request {
  /** For the revision and the audit trail. */
  readonly note: string;
  /** An operator asked for it, so it does not wait for the files to settle. */
  readonly isAsked?: boolean;
  readonly isRetry?: boolean;
}

interface Load extends Request {
  /** Aborted when a file changes or the service stops. */
  readonly stop: AbortController;
  /** The files that it has read so far. */
  readonly files: Set<string>;
  readonly startedAt: number;
  candidate?: Candidate;
  isCommitting?: boolean;
  ended?: Promise<void>;
}

/** Loads a service's fleet file, and loads it again when it changes. A fleet that is rejected or held changes nothing. */
export class FleetFile {
  readonly path: string;
  readonly #times: typeof RELOAD_TIMES;
  readonly #sources: Sources;
  readonly #report: FileReport;
  readonly #recent = new RecentReloads();
  readonly #timer: ReturnType<typeof setInterval>;
  #next: Request | undefined;
  #running: Load | undefined;
  #outcome = Promise.withResolvers<void>();
  #steps = 0;
  #hasBegun = false;
  #isClosed = false;
  #retryAt = Infinity;
  #held: Candidate | undefined;

  constructor(readonly needs: FileNeeds, readonly given: string, readonly options: FileOptions) {
    this.path = resolve(given);
    this.#times = options.times ?? RELOAD_TIMES;
    this.#sources = new Sources(this.#times, () => this.#onChange());
    this.#report = new FileReport(needs, this.path);
    this.#timer = setInterval(() => this.#poll(), this.#times.pollMs);
    needs.fleets.onChange(() => void this.#noticeAcceptance());
  }

  get status(): FileStatus {
    return this.#report.status;
  }

  /**
   * The first load. With no revision to fall back on, it rejects if the file does. Otherwise it resolves once the file is
   * in force or the reason why it is not has been reported.
   */
  start(): Promise<void> {
    return this.#request({ note: "start" });
  }

  /** For SIGHUP. It resolves once a load has ended. */
  reload(): Promise<void> {
    return this.#request({ note: "SIGHUP", isAsked: true }).catch(() => {});
  }

  /** Waits only for a load that has begun to commit. Any other may be stuck on a file. */
  async close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#timer);
    this.#sources.close();
    this.#running?.stop.abort();
    if (this.#running?.isCommitting) await this.#running.ended;
  }

  #request(request: Request): Promise<void> {
    this.#next = request;
    this.#step();
    return this.#outcome.promise;
  }

  #poll(): void {
    const isActive = this.options.watch || this.#next || this.#running;
    const obstacle = isActive ? this.#sources.obstacle : undefined;
    this.#report.waiting(obstacle);
    if (obstacle && this.#hasFallback) this.#conclude();
    if (performance.now() > this.#retryAt) this.#next ??= { note: "a fault was mended", isRetry: true };
    if (isActive && this.#steps === 0) this.#step();
  }

  /** Looks at the files, and begins the next load if it is due. */
  async #step(): Promise<void> {
    // A request that arrives during the look may be for a change that the look missed.
    const request = this.#next;
    this.#steps++;
    await this.#sources.look([this.path, ...this.#running?.files ?? []], this.#running?.startedAt);
    this.#steps--;
    if (!request || request !== this.#next || this.#running || this.#isClosed) return;
    const isFirstStart = !this.#hasFallback && !this.#hasBegun;
    if (!request.isAsked && !isFirstStart && !this.#sources.isSettled) return;
    const load: Load = { ...request, stop: new AbortController(), files: new Set([this.path]), startedAt: Date.now() };
    [this.#next, this.#running, this.#retryAt, this.#hasBegun] = [undefined, load, Infinity, true];
    load.ended = this.#run(load);
  }

  get #hasFallback(): boolean {
    return this.needs.fleets.current.revision > 0;
  }

  #onChange(): void {
    this.#running?.stop.abort();
    if (this.options.watch && (!this.#next || this.#next.isRetry)) this.#next = { note: "a file changed" };
  }

  async #run(load: Load): Promise<void> {
    const began = performance.now();
    try {
      await this.#putInForce(load);
      this.#held = undefined;
      this.#sources.keepOnly(load.files);
      this.#report.loaded();
      this.#conclude();
    } catch (error) {
      // A fault in a file that was being written is not worth reporting.
      await this.#sources.look(load.files, load.startedAt);
      if (!load.stop.signal.aborted) this.#refuse(load, error, performance.now() - began);
      // Whoever asked for the load has not seen this change, so its replacement is not asked for.
      else if (!load.isRetry && !this.#next?.isAsked) this.#next = { note: load.note };
    }
    this.#running = undefined;
    if (this.#next) this.#step();
  }

  async #putInForce(load: Load): Promise<void> {
    const [{ compileIsolated }, { putInForce }] = await Promise.all([
      import("../../infra/compile/isolated.ts"),
      import("./put_in_force.ts"),
    ]);
    const candidate = await compileIsolated(this.given, load.files, load.stop.signal);
    load.candidate = candidate;
    const { revision, changed } = await putInForce(this.needs, {
      candidate,
      actor: "serve",
      note: load.note,
      consent: load.isAsked ? "signalled" : "unasked",
      isOwnFile: true,
      recent: this.#recent,
      onWarnings: (warnings) => this.#report.faults(warnings),
      beforeCommit: async () => {
        await this.#confirm(load);
        load.isCommitting = true;
      },
    });
    if (changed) return;
    const message = `the fleet is unchanged at revision ${revision}`;
    this.needs.events.emit({ kind: "fleet", outcome: "unchanged", revision, message });
  }

  /** Throws if a file has changed since the load began. */
  async #confirm({ files, startedAt, stop, isAsked }: Load): Promise<void> {
    await this.#sources.look(files, startedAt);
    // A file that this load was the first to read may have been written just before it.
    while (!this.#sources.isSettled && !isAsked && this.#hasFallback && !stop.signal.aborted) {
      if (this.#next?.isAsked) stop.abort();
      else await sleep(this.#times.pollMs);
    }
    stop.signal.throwIfAborted();
  }

  #refuse({ candidate, isRetry = false }: Load, error: unknown, tookMs: number): void {
    if (!this.#hasFallback) return this.#outcome.reject(error);
    this.#held = error instanceof HeldError ? candidate : undefined;
    // A load that failed at no line of any file may have run out of time or memory, so it waits for a change.
    const mayBeRunaway = !candidate && error instanceof FleetError && !error.faults.some(({ line }) => line);
    if (this.options.watch && !mayBeRunaway && !this.#held) {
      this.#retryAt = performance.now() + Math.max(this.#times.retryMs, this.#times.retryFactor * tookMs);
    }
    this.#report.refused(error, isRetry);
    this.#conclude();
    this.#noticeAcceptance();
  }

  /** Ends a hold once the revision in force says what the held file says. */
  async #noticeAcceptance(): Promise<void> {
    const { fleets, state } = this.needs;
    const [candidate, current] = [this.#held, fleets.current];
    if (!candidate) return;
    const [{ hasSameContent }, { putInForce }] = await Promise.all([
      import("./candidate.ts"),
      import("./put_in_force.ts"),
    ]);
    // A fleet that is sent from another computer keeps the folder of the one before it.
    const isSame = await hasSameContent(
      current,
      fleets.indexOf({ ...candidate.compiled, base: current.compiled.base }),
    );
    if (!isSame || this.#held !== candidate || this.#isClosed) return;
    if (state.isShared) {
      // This records the file as applied by this node. If it fails, the next load of the file does so.
      const change = { candidate, actor: "serve", note: "accepted", expect: current.revision, isOwnFile: true };
      await putInForce(this.needs, { ...change, consent: "unasked" }).catch(() => {});
    }
    if (this.#held !== candidate) return;
    this.#held = undefined;
    this.#report.loaded();
  }

  #conclude(): void {
    this.#outcome.resolve();
    this.#outcome = Promise.withResolvers();
  }
}
