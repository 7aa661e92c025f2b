export const DHCP_LIMITS = {
  /** How long an offered IPv4 address is held for its request. UEFI may take 32 seconds to choose an offer. */
  offerMs: 40_000,
  /** How many IPv4 offers to undeclared machines may be open at once. */
  offers: 50_000,
  /** How many discovers, or solicits, from undeclared machines may be queued: a fraction of a second's work. */
  waitingDiscovers: 2048,
  /** With this many lease records, undeclared machines get only IPv4 addresses whose leases have ended. */
  leases: 250_000,
  /** The same for IPv6, counting only IPv6 records. */
  leases6: 100_000,
  /** The end of a pool is kept for declared hosts with no reserved address: one address each, up to this share. */
  keptShare: 0.1,
} as const;

/** How many addresses at the end of a pool are kept for `hosts` declared hosts. */
export function keptForHosts(hosts: number, poolSize: number): number {
  return Math.min(hosts, Math.floor(poolSize * DHCP_LIMITS.keptShare));
}

/** The search of a large pool stops after this long, and goes on in a later turn of the thread. */
export const SEARCH_STEP_MS = 2;
/** The search has stopped for now. Ask again after a `turn`. */
export const UNFINISHED = Symbol("unfinished");

/**
 * When a pool may be searched in full again, after a search found nothing. Waiting a hundred times as long as the
 * search took limits a full pool to 1% of the thread's time.
 */
export function nextSearchAt(tookMs: number): number {
  return tookMs < 1 ? 0 : performance.now() + tookMs * 100;
}
