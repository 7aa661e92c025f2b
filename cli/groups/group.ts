import type { Command } from "commander";

/** A heading of `--help`. Each command loads what it needs only when it runs. */
export interface CommandGroup {
  readonly title: string;
  readonly commands: readonly { register(program: Command): void }[];
}
