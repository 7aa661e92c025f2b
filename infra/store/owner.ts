import { existsSync } from "node:fs";

/** For root alone: the other user whose state folder this is, and whose service could not read what root adds to it. */
export function otherOwner(stateDir: string): number | undefined {
  const owner = existsSync(stateDir) ? Deno.statSync(stateDir).uid : null;
  return owner && Deno.uid() === 0 ? owner : undefined;
}
