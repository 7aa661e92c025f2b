import type { Group, Job } from "./group.ts";

/** How `State` reads and commits records: in the state folder, or on a store that nodes share. */
export interface Backend {
  /** Whether the store has been read once. */
  readonly isLoaded: boolean;
  /** When the reading of other nodes' changes that is in progress began, by `performance.now`. */
  readonly readingSince?: number;
  /** Reads the store the first time, and afterwards what other nodes have written. */
  sync(): Promise<void>;
  /** Calls `take` at a moment when the mirror is current and holds only whole commits. */
  whenWhole(take: () => void): Promise<void>;
  /** Tries to commit some of the jobs, and passes each group that is done to `finish`. The rest are offered again. */
  commit(jobs: readonly Job[], finish: (group: Group) => void): Promise<void>;
}
