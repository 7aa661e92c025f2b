import assert from "node:assert/strict";
import { checkFleet } from "../../../../boot/preview/check/mod.ts";
import { compileData } from "../../../../infra/compile/mod.ts";
import { longestRun } from "../../../support/pauses.ts";
import { fleetDir, fleetWith } from "../../support.ts";

const many = (make) => Object.fromEntries(Array.from({ length: 40 }, (_, n) => [`p${n}`, make(n)]));

Deno.test("a check lists a folder once, however many files are missing from it", async () => {
  using dir = fleetDir();
  const fleet = fleetWith({ hosts: {}, profiles: many((n) => ({ type: "linux", kernel: `linux${n}` })) });
  const { readDir } = Deno;
  let listings = 0;
  Deno.readDir = (path) => (listings++, readDir(path));
  const faults = await checkFleet(compileData(fleet, {}, dir.path)).finally(() => Deno.readDir = readDir);
  assert.deepEqual([faults.filter(({ severity }) => severity === "error").length, listings], [40, 1]);
});

Deno.test("a check pauses between the items of a menu", async () => {
  using dir = fleetDir();
  const items = many(() => ({ type: "linux", kernel: "linux" }));
  const fleet = fleetWith({ profiles: { ...items, rescue: { type: "menu", items: Object.keys(items) } } });
  const compilation = compileData(fleet, {}, dir.path);
  const { longest, ticks } = await longestRun(20, (tick) => {
    for (const name in items) {
      // Only the render of an item reads this.
      Object.defineProperty(compilation.compiled.fleet.profiles[name], "nfsRoot", { get: tick });
    }
    return checkFleet(compilation);
  });
  assert.ok(ticks >= 40 && longest < 20, `${longest} of ${ticks} renders in a row`);
});
