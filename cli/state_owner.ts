import { existsSync } from "node:fs";

/** What root made in another user's state folder would be closed to the service that runs as that user. */
export function assertStateOwner(stateDir: string): void {
  const owner = existsSync(stateDir) ? Deno.statSync(stateDir).uid : null;
  if (!owner || Deno.uid() !== 0) return;
  throw new Error(
    `${stateDir} belongs to user ${owner}, whose service could not read what root adds; run this with sudo -u '#${owner}'`,
  );
}
