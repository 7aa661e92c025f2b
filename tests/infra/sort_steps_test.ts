import assert from "node:assert/strict";
import { sortSteps } from "../../infra/sort_steps.ts";
import { seeded } from "../support/seeded.ts";

Deno.test("a long list is sorted as the built-in sort would, with few comparisons in each step", () => {
  const { below } = seeded(1);
  const items = Array.from({ length: 5001 }, (_, place) => ({ place, key: below(100) }));
  let compared = 0;
  const steps = sortSteps(items, (a, b) => (compared++, a.key - b.key));
  let step;
  do {
    compared = 0;
    step = steps.next();
    assert.ok(compared < 3000, String(compared));
  } while (!step.done);
  assert.deepEqual(step.value, items.toSorted((a, b) => a.key - b.key));
});
