import { type Fault, FleetError, formatFault, hasErrors } from "../../infra/fault.ts";
import { forEachPaced } from "../../infra/pace.ts";
import { stampOf } from "../../mod/content/mod.ts";
import { counted } from "../../mod/text/counted.ts";
import { messageOf } from "../../mod/text/printable.ts";
import type { Core } from "../state/core.ts";
import { pendingInstall } from "../state/installs.ts";

const POLL_MS = 300;
/** A fleet that failed may only have lacked a boot file, which is not watched. */
const RETRY_MS = 5000;
const FAULTS_SHOWN = 20;

/** Keeps a service on the fleet in a file. A fleet with an error changes nothing. */
export class FleetFile {
  #stamps = new Map<string, string>();
  #timer: ReturnType<typeof setInterval> | undefined;
  #turn: Promise<unknown> = Promise.resolve();
  #isBusy = false;
  #failure: { message: string; retryAt: number } | undefined;

  constructor(readonly core: Core, readonly path: string) {}

  /** Compiles, checks and stores the fleet. Throws `FleetError` with every fault. */
  async load(note: string): Promise<void> {
    const { core } = this;
    const [{ compileFile }, { checkFleet }] = await Promise.all([
      import("../../infra/compile/mod.ts"),
      import("../preview/check/mod.ts"),
    ]);
    const files = new Set<string>();
    // Taken before the files are read, so that a change made meanwhile is noticed.
    const before = new Map([this.path, ...this.#stamps.keys()].map((file) => [file, stamp(file)]));
    const compilation = await compileFile(this.path, files).finally(() => {
      this.#stamps = new Map([...files].map((file) => [file, before.get(file) ?? stamp(file)]));
    });
    const index = await core.fleets.prepare(compilation.compiled);
    const found = await checkFleet(compilation, {
      index,
      stateDir: core.database.dir,
      cache: core.cache,
      missingLoader: "warning",
    });
    const faults = [...compilation.faults, ...compilation.locate(found)];
    if (hasErrors(faults)) throw new FleetError(faults);
    this.#report(faults);
    const old = core.fleets.current;
    const { revision, changed } = await core.fleets.commit(compilation.compiled, { actor: "serve", note });
    const message = changed
      ? `revision ${revision.number} is in force, with ${counted(revision.hosts, "host")}`
      : `the fleet is unchanged at revision ${revision.number}`;
    core.events.emit({ kind: "fleet", outcome: changed ? "applied" : "unchanged", revision: revision.number, message });
    const wasDue = (name: string): boolean =>
      Boolean(old.hostNamed(name) && pendingInstall(old, core.state, old.hostNamed(name)!));
    const due: string[] = [];
    await forEachPaced(changed ? index.hosts() : [], (host) => {
      if (pendingInstall(index, core.state, host) && !wasDue(host.name)) due.push(host.name);
    });
    if (due.length === 0) return;
    const names = due.slice(0, 10).join(", ") +
      (due.length > 10 ? ` and ${due.length - 10} more` : "");
    core.events.emit({
      kind: "install",
      outcome: "due",
      level: "warn",
      message: `these hosts will install at their next network boot: ${names}`,
    });
  }

  /** Never throws: a failure is an event. */
  reload(note: string, isRetry = false): Promise<unknown> {
    return this.#turn = this.#turn.then(async () => {
      this.#isBusy = true;
      const started = performance.now();
      try {
        await this.load(note);
        this.#failure = undefined;
      } catch (error) {
        const isNews = !isRetry || this.#failure?.message !== messageOf(error);
        this.#failure = {
          message: messageOf(error),
          retryAt: performance.now() + Math.max(RETRY_MS, 20 * (performance.now() - started)),
        };
        if (isNews) this.#reject(error);
      }
      this.#isBusy = false;
    });
  }

  /** Polls, because editors replace files, links get moved and network disks send no notice. */
  watch(): void {
    let seen = "";
    this.#timer = setInterval(() => {
      if (this.#isBusy) return;
      const now = [...this.#stamps.keys()].map(stamp).join();
      const isChanged = now !== [...this.#stamps.values()].join();
      // A file that is still being written could pass for a smaller fleet, so wait until it has rested.
      if (isChanged && now === seen) this.reload("a file changed");
      else if (!isChanged && this.#failure && performance.now() > this.#failure.retryAt) {
        this.reload("a fault was mended", true);
      }
      seen = now;
    }, POLL_MS);
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#turn;
  }

  #reject(error: unknown): void {
    const { events, fleets } = this.core;
    if (error instanceof FleetError) this.#report(error.faults);
    const cause = error instanceof FleetError ? "the fleet has errors" : messageOf(error);
    events.emit({
      kind: "fleet",
      outcome: "rejected",
      level: "error",
      message: `${cause}, so revision ${fleets.current.revision} stays in force`,
    });
  }

  #report(faults: readonly Fault[]): void {
    for (const fault of faults.slice(0, FAULTS_SHOWN)) {
      const message = formatFault(fault).replace(`${fault.severity}: `, "");
      this.core.events.emit({
        kind: "fleet",
        outcome: "fault",
        level: fault.severity === "error" ? "error" : "warn",
        message,
      });
    }
  }
}

function stamp(file: string): string {
  try {
    return stampOf(Deno.statSync(file));
  } catch {
    return "absent";
  }
}
