import assert from "node:assert/strict";
import { Machines } from "../../../boot/state/machines.ts";
import { MAC, testSite } from "../support.ts";

Deno.test("an event reports a stage and never sets one", async () => {
  await using site = await testSite();
  site.core.machines.advance({ mac: MAC, host: "n1" }, "script-sent", "rescue");
  site.core.events.emit({ kind: "http", outcome: "sent", mac: MAC, host: "n1", stage: "installed", message: "sent" });
  assert.equal(site.core.machines.get(MAC).stage, "script");
});

Deno.test("each milestone of a boot leads to its stage, and loaders are counted until a script is sent", () => {
  const machines = new Machines();
  const steps = [
    ["boot-offered", "offered", 0],
    ["boot-leased", "leased", 0],
    ["loader-sent", "loader", 1],
    ["boot-offered", "offered", 1],
    ["loader-sent", "loader", 2],
    ["script-sent", "script", 0],
    ["install-started", "installing", 0],
    ["system-leased", undefined, 0],
    ["install-reported", "installed", 0],
    ["sent-to-disk", "local", 0],
  ];
  for (const [milestone, stage, loaders] of steps) {
    assert.deepEqual(
      [machines.advance({ mac: MAC }, milestone), machines.get(MAC).loaders],
      [stage, loaders],
      milestone,
    );
  }
  assert.equal(machines.advance({ address: "192.0.2.9" }, "kernel-sent"), undefined);
  assert.deepEqual([...machines.all()].map(({ id }) => id), [MAC]);
});
