import { type Fault, FleetError, formatWithoutSeverity } from "../../infra/fault.ts";
import { messageOf } from "../../mod/text/printable.ts";
import type { EventLog } from "../state/events/log.ts";
import type { FleetInForce } from "../state/live_fleet.ts";
import type { FileStatus } from "./control.ts";
import { HeldError } from "./hold.ts";

const FAULTS_SHOWN = 20;

export interface ReportNeeds {
  readonly fleets: FleetInForce;
  readonly events: Pick<EventLog, "emit" | "clean">;
}

/** What keeps the file from being in force. `cause` and `advice` are the two ends of the sentence that says so. */
type Trouble = Pick<FileStatus, "faults" | "held"> & {
  readonly state: "waiting" | "rejected" | "held";
  readonly cause: string;
  readonly advice?: string;
};

/** Tells operators what became of a service's fleet file: once in events, and in the status for as long as it lasts. */
export class FileReport {
  #hasLoaded = false;
  #refusal: Trouble | undefined;
  #obstacle: Trouble | undefined;

  constructor(readonly needs: ReportNeeds, readonly path: string) {}

  get status(): FileStatus {
    const trouble = this.#obstacle ?? this.#refusal;
    if (!trouble) return { path: this.path, state: this.#hasLoaded ? "loaded" : "loading" };
    const { state, faults, held } = trouble;
    return { path: this.path, state, problem: this.needs.events.clean(this.#describe(trouble)), faults, held };
  }

  loaded(): void {
    this.#hasLoaded = true;
    if (this.#refusal) this.#recovered(`the fleet file is no longer ${this.#refusal.state}`);
    this.#refusal = undefined;
  }

  /** With `isRetry`, it emits nothing if the last load failed in the same way. */
  refused(error: unknown, isRetry: boolean): void {
    const trouble = this.#troubleOf(error);
    const isRepeat = isRetry && JSON.stringify(trouble) === JSON.stringify(this.#refusal);
    this.#refusal = trouble;
    if (isRepeat) return;
    if (error instanceof FleetError) this.faults(error.faults);
    this.#announce(trouble);
  }

  /** Why the files cannot be read at present, or undefined when they can. */
  waiting(cause: string | undefined): void {
    const had = this.#obstacle;
    this.#obstacle = cause === undefined ? undefined : { state: "waiting", cause };
    if (this.#obstacle && cause !== had?.cause) this.#announce(this.#obstacle);
    else if (had && !cause) this.#recovered("the fleet's files can be read again");
  }

  faults(faults: readonly Fault[]): void {
    for (const fault of faults.slice(0, FAULTS_SHOWN)) {
      const level = fault.severity === "error" ? "error" : "warn";
      this.needs.events.emit({ kind: "fleet", outcome: "fault", level, message: formatWithoutSeverity(fault) });
    }
  }

  #troubleOf(error: unknown): Trouble {
    if (error instanceof HeldError) {
      const advice = `mend the file, or accept it with: bootloom apply ${this.path}`;
      return { state: "held", cause: `the fleet file is held: ${error.message}`, advice, held: error.hold };
    }
    if (!(error instanceof FleetError)) return { state: "rejected", cause: messageOf(error) };
    const faults = error.faults.values().filter(({ severity }) => severity === "error").take(FAULTS_SHOWN)
      .map((fault) => this.needs.events.clean(formatWithoutSeverity(fault))).toArray();
    return { state: "rejected", cause: "the fleet has errors", advice: `the first is ${faults[0]}`, faults };
  }

  #describe({ cause, advice }: Trouble): string {
    return `${cause}, so revision ${this.needs.fleets.current.revision} stays in force${advice ? `; ${advice}` : ""}`;
  }

  #announce(trouble: Trouble): void {
    this.needs.events.emit({ kind: "fleet", outcome: trouble.state, level: "error", message: this.#describe(trouble) });
  }

  #recovered(message: string): void {
    this.needs.events.emit({ kind: "fleet", outcome: "recovered", message });
  }
}
