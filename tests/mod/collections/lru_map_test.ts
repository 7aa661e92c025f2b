import assert from "node:assert/strict";
import { LruMap } from "../../../mod/collections/lru_map.ts";

Deno.test("the entry used longest ago is the one forgotten", () => {
  const evicted = [];
  const map = new LruMap(2, (key) => evicted.push(key));
  for (const key of "abacadeea") map.obtain(key, () => key);
  assert.deepEqual([evicted, [...map.values()]], [["b", "c", "a", "d"], ["e", "a"]]);
});

Deno.test("a promise that fails is not kept", async () => {
  const map = new LruMap(2);
  await assert.rejects(map.obtain("a", () => Promise.reject(new Error("first"))));
  assert.equal(await map.obtain("a", () => Promise.resolve("second")), "second");
});
