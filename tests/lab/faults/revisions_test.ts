// Boots that are under way while the fleet changes many times.
import assert from "node:assert/strict";
import { Core } from "../../../boot/state/core.ts";
import { LiveFleet } from "../../../boot/state/live_fleet.ts";
import { Revisions, REVISIONS_KEPT } from "../../../infra/store/mod.ts";
import { RETENTION } from "../../../infra/store/retention.ts";
import { skipTime } from "../../mod/clock.ts";
import { memoryStore } from "../../support/memory_store.ts";
import { tempDir } from "../../support/temp.ts";
import { get, macOf } from "./clients.ts";
import { CLIENT, faultTest, smallFleet, startBoot } from "./support.ts";

const BY = { actor: "test", note: "" };
const DAY = 86_400_000;

function compiled(edit, hosts = {}) {
  return { fleet: { vars: { edit }, hosts }, texts: {}, base: "/fleet", sources: [] };
}

faultTest("an install keeps its files through many changes and a restore", [], async (lab, relay) => {
  const version = (edit) => smallFleet({ vars: { edit }, render: { "post.sh": "{{ host.name }} {{ vars.edit }}" } });
  const newest = REVISIONS_KEPT + 5;
  let service = await lab.serve(version(1));
  const { kernel, done } = await startBoot(relay, lab.address, macOf(3));
  await get(CLIENT, kernel);
  const post = async () => (await get(CLIENT, done.replace(/done$/, "render/post.sh"))).text;
  await service.stop();
  // Far quicker than reloads, each of which starts a process.
  const core = await Core.open({ stateDir: lab.state });
  await core.load();
  const first = core.fleets.current.compiled;
  for (let edit = 2; edit <= newest; edit++) {
    await core.fleets.commit({ ...first, fleet: { ...first.fleet, vars: { edit } } }, BY);
  }
  await core.close();
  await lab.bootloom(["backup", "backup.gz", "--state", lab.state]);
  lab.state = `${lab.dir}/restored`;
  await lab.bootloom(["restore", "backup.gz", "--state", lab.state]);
  service = await lab.serve(version(newest + 1));
  assert.equal(await post(), "n3 1");
  assert.equal((await get(CLIENT, done)).text, "done\n");
  assert.equal(JSON.parse((await service.run(["history", "--json"])).stdout).length, newest + 1);
});

Deno.test("after a restart, boots on 30 revisions that differ in every host read the store once", async () => {
  using dir = tempDir();
  await using store = await memoryStore();
  const revisions = new Revisions(await store.connect(dir.path));
  for (let edit = 1; edit <= 31; edit++) {
    const hosts = Array.from({ length: 2000 }, (_, n) => [`n${n}`, { mac: macOf(n), vars: { edit } }]);
    await revisions.commit(compiled(edit, Object.fromEntries(hosts)), BY);
  }
  const live = new LiveFleet(revisions);
  await live.refresh();
  const askAll = (n) =>
    Promise.all(Array.from({ length: 30 }, async (_, place) => {
      const { name, host } = (await live.at(place + 1)).hostOf({ mac: macOf(n) });
      assert.deepEqual([name, host.vars.edit], [`n${n}`, place + 1]);
    }));
  await askAll(0);
  const { entries } = store.counts;
  for (let n = 1; n < 2000; n += 111) await askAll(n);
  assert.equal(store.counts.entries, entries);
});

Deno.test("a commit costs the same with 120 revisions kept as with 1,200", async () => {
  const costs = [];
  for (const most of [120, 1200]) {
    using dir = tempDir();
    await using store = await memoryStore();
    const revisions = new Revisions(await store.connect(dir.path));
    const prune = () => revisions.prune(Date.now(), { ...RETENTION, most });
    for (let edit = 1; edit <= most; edit++) await revisions.commit(compiled(edit), BY);
    // As after a restore, each pruning catches up with a hundred revisions.
    for (let tracked = 100; tracked < most + 100; tracked += 100) {
      await prune();
      assert.equal((await store.kv.get(["tracked"])).value, Math.min(tracked, most));
    }
    store.counts = { entries: 0, chunks: 0, commits: 0 };
    await revisions.commit(compiled(0), BY);
    await prune();
    costs.push(store.counts);
    assert.deepEqual([(await store.keys("revision")).length, (await store.keys("chunk")).length], [most, 2 * most]);
  }
  assert.deepEqual(costs[1], costs[0]);
});

Deno.test("for a day after the clock jumps forward, no revision is pruned on the new clock's word", async () => {
  using dir = tempDir();
  await using store = await memoryStore();
  const live = new LiveFleet(new Revisions(await store.connect(dir.path)));
  let edits = 0;
  const change = async (times) => {
    while (times--) await live.commit(compiled(++edits), BY);
    return (await live.revisions.list()).length;
  };
  assert.equal(await change(REVISIONS_KEPT + 5), REVISIONS_KEPT + 5);
  const { now } = Date;
  using restore = new DisposableStack();
  restore.defer(() => Date.now = now);
  Date.now = () => now() + 30 * DAY;
  assert.equal(await change(3), REVISIONS_KEPT + 8);
  using clock = skipTime();
  clock.skip(1.01 * DAY);
  Date.now = () => now() + 31.01 * DAY;
  assert.equal(await change(1), REVISIONS_KEPT);
});
