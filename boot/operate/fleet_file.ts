import { type Fault, FleetError, formatWithoutSeverity } from "../../infra/fault.ts";
import { stampOf } from "../../mod/content/mod.ts";
import { messageOf } from "../../mod/text/printable.ts";
import type { ChangeNeeds } from "./put_in_force.ts";

const POLL_MS = 300;
/** A rejected fleet is tried again, since its only fault may be a missing boot file, and those are not watched. */
const RETRY_MS = 5000;
const FAULTS_SHOWN = 20;

/** Loads a service's fleet file, and loads it again when it changes. A fleet with an error changes nothing. */
export class FleetFile {
  /** For each file that the fleet was read from, a text that changes whenever the file does. */
  #stamps = new Map<string, string>();
  #timer: ReturnType<typeof setInterval> | undefined;
  #turn: Promise<unknown> = Promise.resolve();
  #isBusy = false;
  #failure: { message: string; retryAt: number } | undefined;

  constructor(readonly needs: ChangeNeeds, readonly path: string) {}

  /** Compiles the fleet and puts it in force. `note` says why it is being loaded. Throws `FleetError` with every fault. */
  async load(note: string): Promise<void> {
    const [{ compileIsolated }, { putInForce }] = await Promise.all([
      import("../../infra/compile/isolated.ts"),
      import("./put_in_force.ts"),
    ]);
    const files = new Set<string>();
    // Taken before the files are read, so that a change made meanwhile is noticed.
    const before = new Map([this.path, ...this.#stamps.keys()].map((file) => [file, stamp(file)]));
    const candidate = await compileIsolated(this.path, files).finally(() => {
      this.#stamps = new Map([...files].map((file) => [file, before.get(file) ?? stamp(file)]));
    });
    const { revision, changed } = await putInForce(this.needs, {
      candidate,
      actor: "serve",
      note,
      consent: "unasked",
      isOwnFile: true,
      onWarnings: (warnings) => this.#report(warnings),
    });
    if (changed) return;
    const message = `the fleet is unchanged at revision ${revision}`;
    this.needs.events.emit({ kind: "fleet", outcome: "unchanged", revision, message });
  }

  /** Like {@link load}, but it waits for earlier reloads, and reports a failure as an event instead of throwing. */
  reload(note: string, isRetry = false): Promise<unknown> {
    return this.#turn = this.#turn.then(async () => {
      this.#isBusy = true;
      const started = performance.now();
      try {
        await this.load(note);
        this.#failure = undefined;
      } catch (error) {
        const isRepeat = isRetry && this.#failure?.message === messageOf(error);
        this.#failure = {
          message: messageOf(error),
          retryAt: performance.now() + Math.max(RETRY_MS, 20 * (performance.now() - started)),
        };
        if (!isRepeat) this.#reject(error);
      }
      this.#isBusy = false;
    });
  }

  /** Polls, because editors replace files, symbolic links get moved, and network file systems send no events. */
  watch(): void {
    let seen = "";
    this.#timer = setInterval(() => {
      if (this.#isBusy) return;
      const now = [...this.#stamps.keys()].map(stamp).join();
      const isChanged = now !== [...this.#stamps.values()].join();
      // A file that is still being written could parse as a smaller fleet, so wait until two polls agree.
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
    const { events, fleets } = this.needs;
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
      const message = formatWithoutSeverity(fault);
      this.needs.events.emit({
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
