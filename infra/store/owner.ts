import { existsSync } from "node:fs";

/**
 * When running as root: the ID of the other user who owns the state folder, if any. That user's service could not read
 * files that root adds to it.
 */
export function otherOwner(stateDir: string): number | undefined {
  const owner = existsSync(stateDir) ? Deno.statSync(stateDir).uid : null;
  return owner && Deno.uid() === 0 ? owner : undefined;
}
