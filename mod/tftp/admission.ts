import type { Stage } from "./engine.ts";

export interface TftpLimits {
  /** Transfers at once on one server. */
  readonly transfers: number;
  /** Transfers at once for one address, which may be a NAT with a room behind it. */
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
  /** The shortage will pass in a moment. An error would end a real client's boot; silence makes it ask again. */
  readonly brief: boolean;
}

/** Counting looks at every entry, so it is done less often the more there are. */
const RECOUNT_ENTRIES_PER_MS = 100;

/**
 * Enforces the limits. At a limit the oldest unacknowledged transfer makes room: a real client acknowledges within a
 * round trip, so a flood pushes out only its own requests.
 */
export class Admission {
  readonly #all = new Set<Admitted>();
  readonly #byClient = new Map<string, Set<Admitted>>();
  /** Oldest first. It learns of acknowledgements only when it looks full. */
  readonly #unproven = new Set<Admitted>();
  /** Evicted, and still holding a socket. */
  readonly #leaving = new Set<Admitted>();
  #countedAt = -Infinity;
  #queued = 0;

  constructor(readonly limits: TftpLimits) {}

  /** Takes the transfer in, or says why not. */
  admit(entry: Admitted): Rejection | undefined {
    const { transfers, perClient, unacknowledged } = this.limits;
    const own = this.#byClient.get(entry.address) ?? new Set();
    if (this.#unproven.size >= unacknowledged) this.#recount();
    // With a long queue, even the oldest reply left too recently to have been acknowledged.
    if (this.#unproven.size >= unacknowledged && this.#queued > unacknowledged / 2) {
      return { reason: `the limit of ${unacknowledged} unacknowledged requests is reached`, brief: true };
    }
    const reason = this.#makeRoom(own, perClient, own, "transfers for one client") ??
      this.#makeRoom(this.#unproven, unacknowledged, this.#unproven, "unacknowledged requests") ??
      this.#makeRoom(this.#all, transfers, this.#unproven, "transfers");
    if (reason) return { reason, brief: false };
    this.#queued++;
    this.#all.add(entry);
    this.#unproven.add(entry);
    this.#byClient.set(entry.address, own.add(entry));
  }

  release(entry: Admitted): void {
    const own = this.#byClient.get(entry.address);
    if (own?.delete(entry) && own.size === 0) this.#byClient.delete(entry.address);
    this.#all.delete(entry);
    this.#unproven.delete(entry);
    this.#leaving.delete(entry);
  }

  #recount(): void {
    const now = performance.now();
    if (now - this.#countedAt < Math.floor(this.#unproven.size / RECOUNT_ENTRIES_PER_MS)) return;
    this.#countedAt = now;
    this.#queued = 0;
    for (const entry of this.#unproven) {
      const { stage } = entry;
      if (stage === "moving") this.#unproven.delete(entry);
      else if (stage === "queued") this.#queued++;
    }
  }

  #makeRoom(counted: Set<Admitted>, limit: number, candidates: Set<Admitted>, what: string): string | undefined {
    if (counted.size < limit) return undefined;
    const reached = `the limit of ${limit} ${what} is reached`;
    if (this.#leaving.size >= this.limits.transfers) return reached;
    for (const other of candidates) {
      if (other.stage !== "waiting") continue;
      this.release(other);
      this.#leaving.add(other);
      other.evict(`dropped unacknowledged, because ${reached}`);
      return undefined;
    }
    return reached;
  }
}
