// What a command or the service exchanges with the child process that loads its fleet.
import type { Fault } from "../fault.ts";

/** The child's first argument. Its second is a {@link Job} as JSON. */
export const CHILD_ARGUMENT = "--load-fleet";
/** The child's exit code when it has reached its memory limit. */
export const OVER_MEMORY = 3;
/**
 * Starts a message on the child's standard output, which is then one line of JSON. Fleet code can write there too, so
 * anything else is text that it printed.
 */
export const MARK = "\x1e";
export const LOOP_HINT = "look for a loop that never ends";

export interface Limits {
  /** For the resident memory of the whole child. */
  readonly megabytes: number;
  /** For one run of the fleet's code. */
  readonly codeMs: number;
  /** For the whole job. */
  readonly totalMs: number;
}

export interface Job {
  /** `evaluate` only runs the fleet's code. `compile` reads a fleet in any format, and validates it. */
  readonly task: "evaluate" | "compile";
  readonly file: string;
  /** The parent's process ID and working directory. */
  readonly parent: number;
  readonly cwd?: string;
  readonly limits: Limits;
}

export type Answer = { readonly result: unknown } | { readonly faults: readonly Fault[] };

/** Each file is announced before it is read, so that the parent knows of it even if the child is killed. */
export type Message = { readonly file: string } | Answer;
