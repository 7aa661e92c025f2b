import { otherOwner } from "../infra/store/owner.ts";

export function assertStateOwner(stateDir: string): void {
  const owner = otherOwner(stateDir);
  if (!owner) return;
  throw new Error(
    `${stateDir} belongs to user ${owner}, whose service could not read what root adds; run this with sudo -u '#${owner}'`,
  );
}
