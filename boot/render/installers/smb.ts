import { resolve } from "node:path";
import type { WindowsShare } from "../../../infra/types/windows.ts";
import { matching } from "./checks.ts";
import { parseUnc } from "./unc.ts";

export interface SmbShare {
  readonly name: string;
  /** An absolute path on this server. */
  readonly folder: string;
  /** Without one, guests may read. */
  readonly user?: string;
}

/** What a profile's `share` asks this server to publish; nothing when it has no `folder`. */
export function smbShareOf(share: Omit<WindowsShare, "password">, root: string): SmbShare | undefined {
  if (share.folder === undefined) return undefined;
  return { name: parseUnc("share.path", share.path).share, folder: resolve(root, share.folder), user: share.user };
}

/** A whole smb.conf of read-only shares. Shares with the same name are merged. */
export function smbConf(shares: readonly SmbShare[]): string {
  const byName = Map.groupBy(shares, (share) => share.name.toLowerCase());
  const guests = shares.some((share) => share.user === undefined);
  return [
    "[global]",
    "  server role = standalone server",
    "  load printers = no",
    ...(guests ? ["  map to guest = Bad User"] : []),
    ...[...byName.values()].flatMap(section),
    "",
  ].join("\n");
}

function section(shares: SmbShare[]): string[] {
  const { name, folder } = shares[0];
  const other = shares.find((share) => share.folder !== folder);
  if (other) throw new Error(`the share "${name}" is given two folders: ${folder} and ${other.folder}`);
  // Samba expands `%`, joins a line that ends in a backslash to the next, folds spaces, and has no escape for any of it.
  matching("share.path", name, /^(?!(global|homes|printers|ipc\$)$)[^[\]%\\/\p{Cc}]{1,80}$/iu, "a Samba share name");
  matching("share.folder", folder, /^(?!.* {2})\/[^%"\p{Cc}]*(?<![\\ ])$/u, "a path that smb.conf can hold");
  const users = shares.map(({ user }) =>
    user && matching("share.user", user.replace(/^.*\\/, ""), /^\w[\w.$-]*$/, "a user name that Samba can hold")
  );
  return [
    "",
    `[${name}]`,
    `  path = ${folder}`,
    "  read only = yes",
    // Files unpacked from an ISO have no execute bit, and Windows would refuse to run setup.exe.
    "  acl allow execute always = yes",
    users.includes(undefined) ? "  guest ok = yes" : `  valid users = ${[...new Set(users)].join(" ")}`,
  ];
}
