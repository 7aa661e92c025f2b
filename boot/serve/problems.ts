import type { Emitter } from "../state/events/event.ts";

/** The kinds of event in which the parts of a service report their health. */
export type ProblemKind = "service" | "fleet" | "store" | "clock" | "tls" | "leases" | "copy" | "nodes";

export interface Part {
  /** Reads well before "works again". */
  readonly name: string;
  readonly kind: ProblemKind;
  /** The service is not healthy while this part has a problem. */
  readonly isListener?: boolean;
  /** Set if the part is a whole interface. */
  readonly interface?: string;
}

const byEmitter = new WeakMap<Emitter, Problems>();

/** What is wrong with a service now. A problem is reported once as an event, and so is its end. */
export class Problems {
  readonly #present = new Map<string, Part & { readonly problem: string }>();
  /** Set while the service stops, when parts fail because they are being closed. */
  isSilent = false;

  private constructor(readonly events: Emitter) {}

  /** The parts of one service share its events, and with them its problems. */
  static of(events: Emitter): Problems {
    if (!byEmitter.has(events)) byEmitter.set(events, new Problems(events));
    return byEmitter.get(events)!;
  }

  get lines(): string[] {
    return [...this.#present.values()].map(({ problem }) => problem);
  }

  /** The problem of a listener that should be open and is not. */
  get outage(): string | undefined {
    return this.#present.values().find(({ isListener }) => isListener)?.problem;
  }

  /** The named interfaces that are absent, down or without an address. */
  get unserved(): string[] {
    return [...this.#present.values()].flatMap((part) => part.interface ?? []);
  }

  /** Sets a part's problem, or clears it when given none. */
  report(part: Part, problem: string | undefined): void {
    const { name, kind } = part;
    if (problem === this.#present.get(name)?.problem) return;
    this.note(part, problem);
    if (this.isSilent) return;
    this.events.emit(
      problem
        ? { kind, outcome: "failed", level: "error", message: problem }
        : { kind, outcome: "recovered", message: `${name} works again` },
    );
  }

  /** The same without an event: for a problem that has had its own, or a part that is not wanted any more. */
  note(part: Part, problem: string | undefined): void {
    if (problem) this.#present.set(part.name, { ...part, problem });
    else this.#present.delete(part.name);
  }
}
