// What the store keeps besides revisions. Times are milliseconds since 1970. A later release may add fields, but may
// not change these without raising the format and migrating.
import type { SameType } from "../schema/same_type.ts";

/** Keyed by its address, of either family. */
export interface Lease {
  /** The machine's MAC or, where it has none that we know, its client identifier in hex. */
  readonly client: string;
  /** `null` never ends. */
  readonly expires: number | null;
  /** Set when the address was found in use, and is being kept out of the pool until `expires`. */
  readonly conflict?: boolean;
  /** The declared host that held it. */
  readonly host?: string;
  /** What the machine calls itself. */
  readonly hostname?: string;
  /** A running system sends no UUID, so the one that its firmware sent is kept. */
  readonly uuid?: string;
}

/** Kept under each of a host's identities (`name:`, `mac:`, `uuid:`), so that it survives a change of any of them. */
export interface InstallRecord {
  /** Raised by `reinstall`, so that a late call from an earlier install ends nothing. */
  readonly generation: number;
  /** The profiles that have reported, in order. */
  readonly done: readonly string[];
  /** Once set, no change to the fleet starts another step. */
  readonly finished: boolean;
  /** How often the current step has started. */
  readonly attempts: number;
  /** Names the boot that last started it, so that one boot counts once. */
  readonly lastBoot?: number;
  readonly updated: number;
}

/** Keyed by MAC: the profile that an operator picked for a machine that was held. */
export interface Approval {
  readonly profile: string;
  readonly time: number;
}

/** Keyed by MAC: what a machine said of itself. */
export interface Facts {
  readonly time: number;
  readonly values: Readonly<Record<string, string>>;
}

/** Keyed by the SHA-256 of the token, in hex. */
export interface Token {
  readonly name: string;
  readonly role: "read" | "admin";
  readonly time: number;
}

/** Keyed so that keys sort by time. */
export interface AuditEntry {
  readonly time: number;
  readonly actor: string;
  readonly action: string;
  readonly detail: string;
}

export interface Tables {
  lease: Lease;
  install: InstallRecord;
  approval: Approval;
  facts: Facts;
  token: Token;
  audit: AuditEntry;
}

export type Table = keyof Tables;

export const TABLES = ["lease", "install", "approval", "facts", "token", "audit"] as const;

// The store loads only the tables in `TABLES`, so reading any other would throw.
true satisfies SameType<Tables, { [T in (typeof TABLES)[number]]: Tables[T] }, "Tables", "TABLES">;

export function isLive(lease: Lease, now: number): boolean {
  return lease.expires === null || lease.expires > now;
}
