import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import { Pacer } from "../../../mod/collections/pacer.ts";

Deno.test("work starts in order, a few pieces in each turn of the event loop", async () => {
  const pacer = new Pacer(2);
  const started = [];
  const all = Promise.all([1, 2, 3, 4, 5].map(async (piece) => started.push(await pacer.turn() ?? piece)));
  await Promise.resolve();
  assert.deepEqual(started, [1, 2]);
  await setImmediate();
  assert.deepEqual(started, [1, 2, 3, 4]);
  await all;
  await setImmediate();
  assert.deepEqual([started, pacer.turn()], [[1, 2, 3, 4, 5], undefined]);
  await setImmediate();
});
