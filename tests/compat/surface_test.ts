import assert from "node:assert/strict";
import { SNAPSHOT, surface } from "./surface.ts";

Deno.test("no public type, fleet key, command flag or route has gone or changed", async () => {
  const now = new Set(await surface());
  const recorded = Deno.readTextFileSync(SNAPSHOT).trimEnd().split("\n");
  for (const start of ["interface Fleet ", "fleet.hosts.*.mac", "bootloom serve ", "route GET "]) {
    assert.ok(recorded.some((line) => line.startsWith(start)), `the snapshot has no line that starts with ${start}`);
  }
  const gone = recorded.filter((line) => !now.has(line));
  const advice = "If that is meant, run: scripts/deno run -A tests/compat/surface.ts";
  assert.ok(gone.length === 0, `These no longer hold:\n  ${gone.join("\n  ")}\n${advice}`);
});
