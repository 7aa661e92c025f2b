import type { ClientKind } from "../../../infra/types/mod.ts";
import type { Stage } from "../stage.ts";

/** What a recurring task of the service reports: that it has begun to fail, and that it works again. */
const HEALTH = ["failed", "recovered"] as const;
const DHCP = ["offer", "ack", "nak", "release", "decline", "conflict", "ignored", "limited", "failed"] as const;

/** What operators do. Each is an `action` in the audit trail, and an outcome of an `admin` event. */
export const ADMIN_ACTIONS = [
  "apply",
  "rollback",
  "reinstall",
  "cancel-install",
  "approve",
  "revoke-approval",
  "import-leases",
  "wake",
  "create-token",
  "revoke-token",
  "backup",
] as const;

export type AdminAction = typeof ADMIN_ACTIONS[number];

/** Every kind of event, with its outcomes. Users filter by these names, so add to them and never rename one. */
export const OUTCOMES = {
  dhcp: [...DHCP, "truncated"],
  dhcp6: [...DHCP, "confirm", "advertise"],
  tftp: ["sent", "received", "probe", "aborted", "timeout", "refused", "limit", "malformed", "stray", "failed"],
  http: ["sent", "probe", "aborted", "refused", "failed"],
  tls: ["certificate", ...HEALTH],
  login: ["accepted"],
  install: ["due", "started", "step", "finished"],
  fleet: ["applied", "unchanged", "rejected", "held", "waiting", "fault", "empty", ...HEALTH],
  admin: [...ADMIN_ACTIONS, "listening", "refused", "failed"],
  ready: [],
  service: ["limited", "stopping", ...HEALTH],
  store: HEALTH,
  cache: ["stale", "failed"],
  clock: ["jumped", ...HEALTH],
  nodes: HEALTH,
  copy: HEALTH,
  leases: HEALTH,
  events: ["suppressed"],
  notify: HEALTH,
} as const;

export type EventKind = keyof typeof OUTCOMES;

/** Undefined for a kind that has no outcomes. */
export type Outcome<K extends EventKind> = (typeof OUTCOMES)[K] extends readonly [] ? undefined
  : (typeof OUTCOMES)[K][number];

export type Level = "info" | "warn" | "error";

/** The machine that an event is about. */
export interface Who {
  mac?: string;
  /** Set for a declared host. */
  host?: string;
  address?: string;
}

/** What any event may hold besides its kind and outcome. */
export interface EventDetails extends Who {
  /** `info` unless set. */
  readonly level?: Level;
  /** One line for people, with the reason. */
  readonly message: string;
  /** The stage that the machine has just entered, as `Machines.advance` gave it. The event only reports it. */
  readonly stage?: Stage;
  readonly profile?: string;
  readonly path?: string;
  readonly client?: ClientKind;
  readonly interface?: string;
  readonly method?: string;
  readonly status?: number;
  readonly cipher?: string;
  readonly bytes?: number;
  readonly revision?: number;
  readonly actor?: string;
  /** The admin API's URL: `url` in an `admin` event, and `admin` in the `ready` event. */
  readonly url?: string;
  readonly admin?: string;
  readonly count?: number;
}

/** An event as it is emitted. Its outcome must be one of its kind's. */
export type EventFields<Kind extends EventKind = EventKind> = {
  [K in Kind]:
    & EventDetails
    & { readonly kind: K }
    & (undefined extends Outcome<K> ? { readonly outcome?: undefined } : { readonly outcome: Outcome<K> });
}[Kind];

/** Secrets and tickets are masked. Other text is as the machine sent it, so escape it for wherever it is shown. */
export type BootEvent = EventFields & {
  /** Rises by one with each event, from the start of the process. */
  readonly id: number;
  readonly time: string;
  readonly level: Level;
};

/** An event as the admin API gives it. The service may be of a later release, with kinds that this one does not know. */
export type ApiEvent = Omit<BootEvent, "kind" | "outcome"> & { readonly kind: string; readonly outcome?: string };

/** For a part that only reports what it does. */
export interface Emitter {
  emit(fields: EventFields): void;
}
