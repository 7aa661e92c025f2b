import { forEachPaced } from "../../infra/pace.ts";
import type { State } from "../../infra/store/mod.ts";
import type { Stage } from "../state/stage.ts";
import type { Status } from "./control.ts";
import { type PoolNeeds, poolsOf, type StageNeeds, stagesOf } from "./inventory.ts";

/** How many records are counted in one go. */
export const CENSUS_BATCH = 2000;
/** A count is reused for this long for each full batch in it, so that polling costs the same at any size. */
const REUSE_MS = 40;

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
    const { state, machines } = this.needs;
    const fleets = { current: this.needs.fleets.current };
    const poolsIn = (leases: unknown[]): Counts["pools"] =>
      poolsOf({ fleets, state: { all: (() => leases) as unknown as State["all"] } });
    const pools = poolsIn([]).map((pool) => ({ ...pool }));
    const stages: Partial<Record<Stage, number>> = {};
    const leaseBatches = await inBatches(state.all("lease").entries(), (batch) => {
      poolsIn(batch).forEach(({ used }, place) => pools[place].used += used);
    });
    const machineBatches = await inBatches(machines.all(), (batch) => {
      const found = stagesOf({
        fleets,
        state,
        machines: {
          all: function* () {
            yield* batch;
          },
        },
      });
      for (const stage of Object.keys(found) as Stage[]) stages[stage] = (stages[stage] ?? 0) + found[stage]!;
    });
    const until = performance.now() + (leaseBatches + machineBatches) * REUSE_MS;
    this.#last = { counts: { pools, stages }, revision: fleets.current.revision, until };
    return this.#last.counts;
  }
}

/** Returns how many of the batches were full. */
async function inBatches<T>(items: Iterable<T>, work: (batch: T[]) => void): Promise<number> {
  let full = 0;
  await forEachPaced(
    function* (): Generator<T[]> {
      let batch: T[] = [];
      for (const item of items) {
        if (batch.push(item) < CENSUS_BATCH) continue;
        yield batch;
        [batch, full] = [[], full + 1];
      }
      yield batch;
    }(),
    work,
  );
  return full;
}
