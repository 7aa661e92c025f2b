import assert from "node:assert/strict";
import { Lane } from "../../../mod/files/lanes.ts";
import { StalledError } from "../../../mod/files/mod.ts";

Deno.test("a stalled place holds four threads, refuses further calls, and recovers", async () => {
  const lane = new Lane(20);
  const [server, started] = [Promise.withResolvers(), []];
  const call = (name) => () => (started.push(name), server.promise.then(() => name));
  const running = [1, 2, 3, 4].map((name) => lane.run("/nfs/a", call(name)));
  const closing = lane.runAnyway("/nfs/b", call("close"));
  await assert.rejects(lane.run("/nfs/b", call("waited")), StalledError);
  await assert.rejects(lane.run("/nfs/b", call("late")), /holds \/nfs\/a does not answer/);
  assert.deepEqual(started, [1, 2, 3, 4]);
  assert.ok(lane.stall(0));

  server.resolve();
  assert.deepEqual(await Promise.all([...running, closing]), [1, 2, 3, 4, "close"]);
  assert.equal(await lane.run("/nfs/b", call(6)), 6);
  assert.equal(lane.stall(0), undefined);
});

Deno.test("a call that fails frees its thread", async () => {
  const lane = new Lane();
  const outcomes = await Promise.allSettled(Array.from({ length: 9 }, () => lane.run("a", () => Promise.reject("no"))));
  assert.deepEqual(outcomes.map(({ reason }) => reason), Array(9).fill("no"));
});
