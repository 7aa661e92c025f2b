import type { Stage } from "./engine.ts";

export interface TftpLimits {
  /** Transfers at once on one server. */
  readonly transfers: number;
  /** Transfers at once for one address, which may be a NAT with many machines behind it. */
  readonly perClient: number;
  /** Requests whose first reply has not been acknowledged. Their addresses may be forged. */
  readonly unacknowledged: number;
}

export const DEFAULT_TFTP_LIMITS: TftpLimits = { transfers: 4096, perClient: 1024, unacknowledged: 2048 };

export interface Admitted {
  readonly address: string;
  readonly stage: Stage;
  /** Ends it, unless its acknowledgement has just come in. */
  evict(reason: string): void;
}

export interface Rejection {
  readonly reason: string;
  /**
   * The limit will clear in a moment, so send no error: that would end a client's boot, while silence makes it retry.
   */
  readonly brief: boolean;
}

/** A recount visits every entry, so the interval between recounts grows with the number of entries. */
const RECOUNT_ENTRIES_PER_MS = 100;

/**
 * Enforces the limits. At a limit, the oldest unacknowledged transfer is evicted. A real client acknowledges within a
 * round trip, so a flood of forged requests evicts only its own.
 */
export class Admission {
  readonly #all = new Set<Admitted>();
  readonly #byClient = new Map<string, Set<Admitted>>();
  /** Unacknowledged transfers, oldest first. Acknowledged ones are removed only when the set reaches its limit. */
  readonly #unacknowledged = new Set<Admitted>();
  /** Evicted, and still holding a socket. */
  readonly #evicted = new Set<Admitted>();
  #countedAt = -Infinity;
  #queued = 0;

  constructor(readonly limits: TftpLimits) {}

  /** Admits the transfer, or returns why not. */
  admit(entry: Admitted): Rejection | undefined {
    const { transfers, perClient, unacknowledged } = this.limits;
    const own = this.#byClient.get(entry.address) ?? new Set();
    if (this.#unacknowledged.size >= unacknowledged) this.#recount();
    // When this many replies are still queued, even the oldest one sent has had no time to be acknowledged. Evict none.
    if (this.#unacknowledged.size >= unacknowledged && this.#queued > unacknowledged / 2) {
      return { reason: `the limit of ${unacknowledged} unacknowledged requests is reached`, brief: true };
    }
    const reason = this.#makeRoom(own, perClient, own, "transfers for one client") ??
      this.#makeRoom(this.#unacknowledged, unacknowledged, this.#unacknowledged, "unacknowledged requests") ??
      this.#makeRoom(this.#all, transfers, this.#unacknowledged, "transfers");
    if (reason) return { reason, brief: false };
    this.#queued++;
    this.#all.add(entry);
    this.#unacknowledged.add(entry);
    this.#byClient.set(entry.address, own.add(entry));
  }

  release(entry: Admitted): void {
    const own = this.#byClient.get(entry.address);
    if (own?.delete(entry) && own.size === 0) this.#byClient.delete(entry.address);
    this.#all.delete(entry);
    this.#unacknowledged.delete(entry);
    this.#evicted.delete(entry);
  }

  #recount(): void {
    const now = performance.now();
    if (now - this.#countedAt < Math.floor(this.#unacknowledged.size / RECOUNT_ENTRIES_PER_MS)) return;
    this.#countedAt = now;
    this.#queued = 0;
    for (const entry of this.#unacknowledged) {
      const { stage } = entry;
      if (stage === "moving") this.#unacknowledged.delete(entry);
      else if (stage === "queued") this.#queued++;
    }
  }

  #makeRoom(counted: Set<Admitted>, limit: number, candidates: Set<Admitted>, what: string): string | undefined {
    if (counted.size < limit) return undefined;
    const reached = `the limit of ${limit} ${what} is reached`;
    if (this.#evicted.size >= this.limits.transfers) return reached;
    for (const other of candidates) {
      if (other.stage !== "waiting") continue;
      this.release(other);
      this.#evicted.add(other);
      other.evict(`dropped unacknowledged, because ${reached}`);
      return undefined;
    }
    return reached;
  }
}
