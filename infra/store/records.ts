// What the store keeps besides revisions. Times are milliseconds since 1970. A later release may add fields, but may
// not change these without raising the format and migrating.
import type { SameType } from "../schema/same_type.ts";

/** Keyed by its IPv4 or IPv6 address. */
export interface Lease {
  /** The machine's MAC or, when that is not known, its client identifier in hex. */
  readonly client: string;
  /** `null` for a lease that never expires. */
  readonly expires: number | null;
  /** Set when the address was found in use, and is being kept out of the pool until `expires`. */
  readonly conflict?: boolean;
  /** The declared host that held it. */
  readonly host?: string;
  /** The host name that the machine sent. */
  readonly hostname?: string;
  /** The UUID that the firmware sent, kept because the running system sends none. */
  readonly uuid?: string;
}

/** Kept under each of a host's identities (`name:`, `mac:`, `uuid:`). `installRecord` says which one counts. */
export interface InstallRecord {
  /** Incremented by `reinstall`, so that a late report from an earlier install does not finish the new one. */
  readonly generation: number;
  /** The install steps (profiles) that have reported that they are done, in order. */
  readonly done: readonly string[];
  /** Once set, no change to the fleet starts another step. */
  readonly finished: boolean;
  /** How many times the current step has started. */
  readonly attempts: number;
  /** Identifies the boot that last started the step, so that one boot counts as one attempt. */
  readonly lastBoot?: number;
  readonly updated: number;
  /** The machine's name when the record was written. An earlier release wrote none of the fields from here on. */
  readonly host?: string;
  /** The keys of its MACs and UUID at that time. */
  readonly hardware?: readonly string[];
  /** The keys of the hardware that it has lost during an install that is still unfinished. */
  readonly former?: readonly string[];
}

/** Keyed by MAC: the profile that an operator picked for a machine that was held. */
export interface Approval {
  readonly profile: string;
  readonly time: number;
}

/** Keyed by MAC: the details that a machine reported about itself, such as its serial number. */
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
