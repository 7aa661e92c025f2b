import { hash, randomBytes } from "node:crypto";
import type { State, Token } from "../../infra/store/mod.ts";
import { LruMap } from "../../mod/collections/lru_map.ts";

export const SIGN_IN_SECONDS = 300;
const SESSION_MS = 12 * 3_600_000;
const MOST_KEPT = 1000;

/** Who is asking. */
export interface Caller {
  /** For the audit trail. */
  readonly actor: string;
  readonly role: Token["role"];
  /** The caller can read the state folder. So it runs on this node, and the paths that it names are valid here. */
  readonly isLocal: boolean;
  /** The hash of the stored token that the caller used, directly or to open its session. */
  readonly tokenKey?: string;
  /** When its session ends. A session that is opened from this one ends at the same time. */
  readonly until?: number;
}

interface Grant {
  readonly caller: Caller;
  readonly until: number;
}

export function newSecret(): string {
  return `blm_${randomBytes(32).toString("base64url")}`;
}

/** A token is 256 random bits, so an unsalted hash is enough, and the time that a look-up takes reveals nothing. */
export function keyOf(secret: string): string {
  return hash("sha256", secret, "hex");
}

/** Sign-in codes or sessions. Each role has its own limit, so that a read-only token cannot evict an admin's. */
class Grants {
  readonly #byRole = { read: new LruMap<string, Grant>(MOST_KEPT), admin: new LruMap<string, Grant>(MOST_KEPT) };

  set(key: string, grant: Grant): void {
    this.#byRole[grant.caller.role].set(key, grant);
  }

  peek(key: string): Grant | undefined {
    return this.#byRole.admin.peek(key) ?? this.#byRole.read.peek(key);
  }

  delete(key: string): void {
    for (const grants of Object.values(this.#byRole)) grants.delete(key);
  }
}

/** Identifies a caller by its secret: a stored token, this process's own token, or a dashboard session. */
export class Gate {
  /** Written to the state folder, for commands on this node. */
  readonly runToken: string = newSecret();
  readonly #codes = new Grants();
  readonly #sessions = new Grants();

  constructor(readonly state: Pick<State, "get">, readonly now: () => number = () => performance.now()) {}

  /** `user` is the name that a local command gives for itself. */
  callerOf(secret: string, user = "local"): Caller | undefined {
    const key = keyOf(secret);
    if (key === keyOf(this.runToken)) return { actor: user, role: "admin", isLocal: true };
    const token = this.state.get("token", key);
    if (token) return { actor: `token ${token.name}`, role: token.role, isLocal: false, tokenKey: key };
    return this.#holder(this.#sessions.peek(key));
  }

  newCode(caller: Caller): string {
    const code = newSecret();
    const isSession = caller.until !== undefined;
    const actor = isSession ? caller.actor : `${caller.actor} (dashboard)`;
    this.#codes.set(keyOf(code), {
      caller: { ...caller, actor, isLocal: false },
      until: this.now() + SIGN_IN_SECONDS * 1000,
    });
    return code;
  }

  /** Exchanges a sign-in code for the secret of a new session. A code works once. */
  redeem(code: string): string | undefined {
    const caller = this.#holder(this.#codes.peek(keyOf(code)));
    this.#codes.delete(keyOf(code));
    if (!caller) return undefined;
    const session = newSecret();
    const { until = this.now() + SESSION_MS } = caller;
    this.#sessions.set(keyOf(session), { caller: { ...caller, until }, until });
    return session;
  }

  endSession(secret: string): void {
    this.#sessions.delete(keyOf(secret));
  }

  /** Revoking a token ends the sessions that were opened with it. */
  #holder(grant: Grant | undefined): Caller | undefined {
    if (!grant || this.now() > grant.until) return undefined;
    const { tokenKey } = grant.caller;
    return tokenKey === undefined || this.state.get("token", tokenKey) ? grant.caller : undefined;
  }
}
