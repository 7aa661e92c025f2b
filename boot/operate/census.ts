import { paced } from "../../infra/pace.ts";
import type { Status } from "./control.ts";
import { type PoolNeeds, poolsOf, type StageNeeds, stagesOf } from "./inventory.ts";

/** A count of this many records is reused for a second, and a larger one for longer, so that polling costs little. */
export const RECORDS_PER_SECOND = 50_000;
/** Fewer records than this are counted afresh each time. */
const FEW_RECORDS = 2000;

export type Counts = Pick<Status, "pools" | "stages">;

/** Counts the leases in each pool and the machines at each stage, for the status and the metrics. */
export class Census {
  #counting: Promise<Counts> | undefined;
  #last: { counts: Counts; revision: number; until: number } | undefined;

  constructor(readonly needs: PoolNeeds & StageNeeds) {}

  take(): Promise<Counts> {
    const last = this.#last;
    const isFresh = last?.revision === this.needs.fleets.current.revision && performance.now() < last.until;
    if (isFresh) return Promise.resolve(last.counts);
    return this.#counting ??= this.#count().finally(() => this.#counting = undefined);
  }

  async #count(): Promise<Counts> {
    const { revision } = this.needs.fleets.current;
    const counts = { pools: await paced(poolsOf(this.needs)), stages: await paced(stagesOf(this.needs)) };
    const records = Object.values(counts.stages).reduce(
      (sum, count) => sum + count,
      this.needs.state.all("lease").size,
    );
    const reuseMs = records < FEW_RECORDS ? 0 : 1000 * records / RECORDS_PER_SECOND;
    this.#last = { counts, revision, until: performance.now() + reuseMs };
    return counts;
  }
}
