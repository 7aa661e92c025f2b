import type { AuditEntry, Revision, Token } from "../../infra/store/mod.ts";
import type { Explanation, Question } from "../preview/explain/types.ts";
import type { Install, Plan } from "../preview/plan/types.ts";
import type { Transfer } from "../serve/transfer.ts";
import type { ApiEvent } from "../state/events/event.ts";
import type { Stage } from "../state/stage.ts";

/** A request that cannot be granted. The status is HTTP's. */
export class ControlError extends Error {
  override name = "ControlError";

  constructor(readonly status: 400 | 401 | 403 | 404 | 409 | 413 | 500 | 503, message: string) {
    super(message);
  }
}

/** A fleet as data. */
export interface FleetData {
  readonly fleet?: object;
  /** The text of each template file, by the path that the fleet gives. */
  readonly texts?: Readonly<Record<string, string>>;
  /** Where the fleet's files are. It is ignored unless the command reached the service by its state folder. */
  readonly origin?: { readonly base: string; readonly sources: readonly string[] };
}

export interface Consent {
  /** The revision that the change was planned against; 0 for none. */
  readonly expect?: number;
  /** Without it, a change that would start an install is refused. */
  readonly startInstalls?: boolean;
  readonly note?: string;
}

export interface Applied {
  readonly revision: number;
  readonly changed: boolean;
  /** The installs that this change starts. */
  readonly installs: readonly Install[];
}

export interface Pool {
  readonly network: string;
  readonly size: number;
  readonly used: number;
}

export const FILE_STATES = ["loading", "loaded", "waiting", "rejected", "held"] as const;

/** Why a fleet file is held. Each list has the first hundred of its count. */
export interface Hold {
  /** The known machines on which it would start an install. */
  readonly installs: readonly string[];
  readonly installCount: number;
  /** The hosts that it would drop, if they are a large share. */
  readonly dropped: readonly string[];
  readonly droppedCount: number;
}

/** What became of the fleet file that a service was started with. */
export interface FileStatus {
  readonly path: string;
  /** It is `loading` only at the start, and `waiting` while a file is open for writing or does not answer. */
  readonly state: typeof FILE_STATES[number];
  /** What is wrong and what to do, as listed in the status's `problems`. */
  readonly problem?: string;
  /** The first errors of a file that is rejected. */
  readonly faults?: readonly string[];
  readonly held?: Hold;
}

export interface Status {
  readonly running: boolean;
  readonly role: Token["role"];
  readonly revision: number;
  /** Ongoing faults, such as a store that cannot be used or an interface that is down. */
  readonly problems: readonly string[];
  readonly fleetFile?: FileStatus;
  readonly interfaces: readonly string[];
  readonly hosts: number;
  readonly profiles: readonly { readonly name: string; readonly unattended: boolean }[];
  /** How many machines are at each stage. */
  readonly stages: Readonly<Partial<Record<Stage, number>>>;
  readonly pools: readonly Pool[];
  /** The first hundred of `transferCount`. */
  readonly transfers: readonly Transfer[];
  readonly transferCount: number;
}

/** A declared host, or a machine that has been seen or approved. */
export interface HostRow {
  readonly name: string;
  readonly declared: boolean;
  readonly macs: readonly string[];
  readonly uuid?: string;
  readonly address?: string;
  /** What the machine calls itself. */
  readonly hostname?: string;
  readonly profile?: string;
  readonly approved?: boolean;
  readonly stage?: Stage;
  readonly client?: string;
  readonly lastSeen?: number;
  readonly install?: {
    readonly state: "due" | "started" | "failed" | "finished";
    /** The step that is next, or under way. */
    readonly step?: string;
    readonly done: readonly string[];
    readonly attempts: number;
  };
  readonly facts?: Readonly<Record<string, string>>;
}

export interface HostQuery {
  /** Just this host or MAC. */
  readonly machine?: string;
  /** Text in any name, address, profile or fact. */
  readonly search?: string;
  readonly stage?: Stage;
  /** Put the machines that were last heard from first. */
  readonly recent?: boolean;
  readonly offset?: number;
  readonly limit?: number;
}

export interface LeaseRow {
  readonly address: string;
  readonly mac: string;
  readonly state: "live" | "ended" | "conflict";
  /** Milliseconds since 1970, as all times here are. `null` never ends. */
  readonly expires: number | null;
  readonly host?: string;
  readonly hostname?: string;
}

export type NewLease = Pick<LeaseRow, "address" | "mac" | "expires" | "hostname">;

export interface LeaseImport {
  readonly imported: number;
  readonly skipped: readonly { readonly address: string; readonly mac: string; readonly reason: string }[];
}

export interface EventQuery {
  /** Gives the events that follow this one. Without it, the newest. */
  readonly after?: number;
  /** A host's name, a MAC or an address. */
  readonly machine?: string;
  readonly kind?: string;
  readonly limit?: number;
  /** Seconds to wait for one, when there is none yet. */
  readonly wait?: number;
}

export interface EventPage {
  readonly events: readonly ApiEvent[];
  /** The `after` of the next request. */
  readonly last: number;
  /** How many events were dropped before they could be read. */
  readonly missed: number;
  /** Changes when the service restarts, which numbers its events from 1 again. */
  readonly run: number;
}

export type RevisionRow = Omit<Revision, "manifest">;

/** Every operation on a running service or on a stopped service's state. It runs in this process or over HTTP. */
export interface Control extends AsyncDisposable {
  status(): Promise<Status>;
  /** What a fleet, or a rollback to `revision`, would change. Throws `FleetError` if this node cannot serve it. */
  plan(request: FleetData & { readonly revision?: number; readonly host?: string }): Promise<Plan>;
  apply(request: FleetData & { readonly fleet: object } & Consent): Promise<Applied>;
  /** Makes a new revision with the content of an old one. */
  rollback(request: { readonly revision: number } & Consent): Promise<Applied>;
  /** Newest first. */
  history(query?: { readonly limit?: number }): Promise<RevisionRow[]>;
  /** What a revision changed. */
  changes(request: { readonly revision: number }): Promise<Plan>;
  /** Uses the revision in force unless the request has a fleet. */
  explain(request: Question & FleetData): Promise<Explanation>;
  hosts(query?: HostQuery): Promise<{ total: number; hosts: HostRow[] }>;
  leases(query?: { readonly all?: boolean }): Promise<LeaseRow[]>;
  /** Takes over another server's leases. It never takes an address from a machine that holds it here. */
  importLeases(leases: readonly NewLease[]): Promise<LeaseImport>;
  events(query?: EventQuery): Promise<EventPage>;
  /** With `cancel`, marks the host as needing no install. */
  reinstall(request: { readonly host: string; readonly cancel?: boolean }): Promise<HostRow>;
  approve(request: { readonly mac: string; readonly profile: string }): Promise<HostRow>;
  revokeApproval(request: { readonly mac: string }): Promise<HostRow>;
  wake(request: { readonly machine: string }): Promise<{ mac: string; interface: string; address: string }[]>;
  tokens(): Promise<Token[]>;
  /** The reply holds the token itself, which cannot be read again later. */
  createToken(request: Pick<Token, "name" | "role">): Promise<Token & { token: string }>;
  revokeToken(request: { readonly name: string }): Promise<Token>;
  /** Oldest first. */
  audit(query?: { readonly limit?: number }): Promise<AuditEntry[]>;
  /** A code that signs one browser in to the dashboard. */
  signIn(): Promise<{ code: string; seconds: number }>;
  backup(): Promise<Uint8Array>;
}

export type OperationName = Exclude<keyof Control, symbol>;
