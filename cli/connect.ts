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

/** What to do when the state folder holds no state: refuse, go on as if it were empty and leave no trace, or make it. */
export type IfAbsent = "refuse" | "empty" | "create";

/** Adds the options by which a command finds its service. */
export function withConnection(command: Command): Command {
  return command
    .addOption(stateOption())
    .addOption(new Option("--server <url>", "a service's admin port, in place of --state").env("BOOTLOOM_SERVER"))
    .addOption(new Option("--token <token>", "the token for --server").env("BOOTLOOM_TOKEN"))
    .addOption(new Option("--ca <file>", "the CA certificate of --server").env("BOOTLOOM_CA"))
    .addOption(new Option("--kv <url>", "the shared store of a node that is stopped").env("BOOTLOOM_KV"))
    .hook("preAction", (_, acting) => {
      const isTyped = (name: string): boolean => acting.getOptionValueSource(name) === "cli";
      if (isTyped("state") && isTyped("server")) acting.error("error: give --state or --server, not both");
      // What is typed wins over the environment.
      if (isTyped("state")) acting.setOptionValue("server", undefined);
    });
}

/** The service at `--server`; or the one that is running on `--state`; or else that folder itself. Dispose of it. */
export async function connect(options: ConnectOptions, ifAbsent: IfAbsent = "refuse"): Promise<Control> {
  const { holdsState, reachFolder, reachServer } = await import("../boot/api/reach.ts");
  if (options.server) return reachServer({ ...options, server: options.server });
  if (ifAbsent === "create" && !options.kv && !holdsState(options.state)) {
    (await import("./state_owner.ts")).assertStateOwner(options.state);
  }
  return await reachFolder(options, ifAbsent);
}
