// Which revisions may be deleted. They go oldest first, so those that are kept have consecutive numbers.

/** The newest revisions are kept whatever their age and size, for `history` and `rollback`. */
export const REVISIONS_KEPT = 50;

export interface Retention {
  readonly least: number;
  /** Beyond this many revisions, or `bytes`, the oldest is deleted even if a boot may need it. */
  readonly most: number;
  /** What all revisions together may add to the size of the oldest. */
  readonly bytes: number;
  /** How long a node that lags, is cut off or has a wrong clock may go on serving a revision that has been replaced. */
  readonly marginMs: number;
}

export const RETENTION: Retention = { least: REVISIONS_KEPT, most: 20_000, bytes: 512 << 20, marginMs: 86_400_000 };

/** What a revision records for pruning. */
export interface Upkeep {
  /** When it was stored. After a jump of the clock, this is by the later of the two clocks. */
  readonly storedAt: number;
  /** Its fleet's `urlLifetime`. */
  readonly lifetimeMs: number;
  /** The bytes of chunks that it and all revisions before it have written. */
  readonly written: number;
}

/** An early revision of format 1 has no `upkeep`. */
export interface Dated {
  readonly number: number;
  readonly time: number;
  readonly upkeep?: Upkeep;
}

export function storedAt({ time, upkeep }: Dated): number {
  return upkeep?.storedAt ?? time;
}

export function writtenBy(revision: Dated | undefined): number {
  return revision?.upkeep?.written ?? 0;
}

export function isOverLimit(revision: Dated, newest: Dated, { most, bytes }: Retention): boolean {
  return newest.number - revision.number >= most || writtenBy(newest) - writtenBy(revision) > bytes;
}

/**
 * When a revision was replaced, which is when the next one was stored. A later revision with an earlier date came from a
 * wrong clock, and is skipped.
 */
export function replacedAt(revision: Dated, later: readonly Dated[]): number {
  return storedAt(later.find((one) => storedAt(one) >= storedAt(revision)) ?? revision);
}
