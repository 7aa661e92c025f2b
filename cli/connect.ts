import { type Command, Option } from "commander";
import type { Control } from "../boot/operate/control.ts";
import { stateOption } from "./options.ts";

export interface ConnectOptions {
  readonly state: string;
  readonly server?: string;
  readonly token?: string;
  readonly ca?: string;
  readonly kv?: string;
}

/** What to do when the state folder holds no state: fail, act as if it were empty without writing, or create it. */
export type IfAbsent = "refuse" | "empty" | "create";

/** Adds the options by which a command finds its service. */
export function withConnection(command: Command): Command {
  return command
    .addOption(stateOption())
    .addOption(
      new Option("--server <url>", "the URL of a service's admin port, in place of --state").env("BOOTLOOM_SERVER"),
    )
    .addOption(new Option("--token <token>", "the token for --server").env("BOOTLOOM_TOKEN"))
    .addOption(new Option("--ca <file>", "the CA certificate of --server").env("BOOTLOOM_CA"))
    .addOption(
      new Option("--kv <url>", "the shared store to open directly, when this node is stopped").env("BOOTLOOM_KV"),
    )
    .hook("preAction", (_, acting) => {
      const isTyped = (name: string): boolean => acting.getOptionValueSource(name) === "cli";
      if (isTyped("state") && isTyped("server")) acting.error("error: give --state or --server, not both");
      // --state on the command line overrides BOOTLOOM_SERVER in the environment.
      if (isTyped("state")) acting.setOptionValue("server", undefined);
    });
}

/**
 * Connects to the service at `--server`, or else to the one running on `--state`. With neither, it opens the state
 * folder directly. The caller must dispose of the result.
 */
export async function connect(options: ConnectOptions, ifAbsent: IfAbsent = "refuse"): Promise<Control> {
  const { holdsState, reachFolder, reachServer } = await import("../boot/api/reach.ts");
  if (options.server) return reachServer({ ...options, server: options.server });
  if (ifAbsent === "create" && !options.kv && !holdsState(options.state)) {
    (await import("./state_owner.ts")).assertStateOwner(options.state);
  }
  return await reachFolder(options, ifAbsent);
}
