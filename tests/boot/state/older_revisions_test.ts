import assert from "node:assert/strict";
import { LiveFleet } from "../../../boot/state/live_fleet.ts";
import { OlderRevisions } from "../../../boot/state/older_revisions.ts";
import { FleetIndex } from "../../../infra/fleet_index.ts";
import { keysOf } from "../../../infra/host_table.ts";
import { Revisions } from "../../../infra/store/mod.ts";
import { RETENTION } from "../../../infra/store/retention.ts";
import { skipTime } from "../../mod/clock.ts";
import { memoryStore } from "../../support/memory_store.ts";
import { tempDir } from "../../support/temp.ts";
import { fleetWith, linkTo, MAC, testSite } from "../support.ts";

const BY = { actor: "test", note: "" };

function macOf(n) {
  return `52:54:00:00:${n.toString(16).padStart(4, "0").replace(/../, "$&:")}`;
}

/** `varsOf` gives each host's variables. */
function fleet(count, varsOf) {
  const hosts = Array.from({ length: count }, (_, n) => [`n${n}`, { mac: macOf(n), vars: varsOf(n) }]);
  return {
    fleet: { hosts: Object.fromEntries(hosts) },
    texts: { a: "字".repeat(30_000) },
    base: "/fleet",
    sources: [],
  };
}

/** A node that has just started on a store with these revisions. */
async function restarted(fleets) {
  const stack = new AsyncDisposableStack();
  const dir = stack.use(tempDir());
  const store = stack.use(await memoryStore());
  const revisions = new Revisions(await store.connect(dir.path));
  for (const compiled of fleets) await revisions.commit(compiled, BY);
  const live = new LiveFleet(revisions);
  await live.refresh();
  store.counts.chunks = store.counts.entries = 0;
  return { store, revisions, live, [Symbol.asyncDispose]: () => stack.disposeAsync() };
}

Deno.test("an older revision finds every host as it did while in force", async () => {
  // The long variables make lines that span chunks.
  const compiled = fleet(500, (n) => ({ text: "é\n".repeat(n % 200 === 7 ? 20_000 : 1) }));
  const odd = {
    mac: [macOf(900), macOf(901)],
    uuid: "a-uuid",
    ip: "192.0.2.9",
    ip6: "2001:db8::9",
    serial: "10000000abcd1234",
  };
  Object.assign(compiled.fleet.hosts, { odd, abcd1234: {} });
  await using node = await restarted([compiled, fleet(1, () => ({}))]);
  const [packed, whole] = [await node.live.at(1), new FleetIndex(compiled)];
  assert.deepEqual([packed.hostCount, packed.hostNames], [502, whole.hostNames]);
  assert.deepEqual(packed.compiled.texts, compiled.texts);
  for (const { name, host } of whole.hosts().filter((_, n) => n % 8 === 7 || n >= 500)) {
    assert.deepEqual(packed.hostNamed(name), { name, host });
    for (const key of keysOf(host).filter(Boolean)) {
      assert.equal(packed.hostWith(key).host, packed.hostNamed(name).host);
    }
  }
  for (const key of ["n1", macOf(999), String(0xc0000209), 1]) assert.equal(packed.hostWith(key), undefined);
  for (const name of [macOf(1), "constructor"]) assert.equal(packed.hostNamed(name), undefined);
  assert.equal(await node.live.at(3), undefined);
});

Deno.test("older revisions read each chunk once, however many machines ask and however often", async () => {
  const numbers = [1, 2, 3, 4, 5, 6, 7, 8];
  const version = (edit) => fleet(1000, (n) => ({ edit: n === 500 ? edit : 0 }));
  await using node = await restarted([...numbers, 9].map(version));
  const asked = [...numbers, ...numbers, ...numbers];
  const first = await Promise.all(asked.map((number) => node.live.at(number)));
  assert.deepEqual(first.map((index) => index.hostWith(macOf(500)).host.vars.edit), asked);
  // Only the revision in force has two chunks that the others lack.
  assert.equal(node.store.counts.chunks, (await node.store.keys("chunk")).length - 2);
  node.store.isDown = true;
  asked.forEach((number, place) => assert.equal(node.live.at(number), first[place]));
});

Deno.test("older revisions keep to their memory, and leave it when they are idle", async () => {
  await using node = await restarted([1, 2, 3, 4].map((edit) => fleet(300, () => ({ edit }))));
  const needs = {
    revisions: node.revisions,
    withOwnPaths: (context) => context,
    indexOf: (...args) => new FleetIndex(...args),
  };
  const ample = new OlderRevisions(needs);
  await ample.at(1);
  await ample.at(2);
  const older = new OlderRevisions(needs, ample.bytes + 1000);
  for (const number of [1, 2, 1, 3]) assert.equal((await older.at(number)).hostNamed("n9").host.vars.edit, number);
  node.store.isDown = true;
  assert.deepEqual([older.at(1).revision, older.at(3).revision], [1, 3]);
  await assert.rejects(older.at(2), /no answer/);
  node.store.isDown = false;
  assert.equal((await older.at(2)).hostNamed("n9").host.vars.edit, 2);
  using clock = skipTime();
  clock.skip(601_000);
  older.dropIdle();
  assert.equal(older.bytes, 0);
});

Deno.test("a node that was cut off keeps the revision that it served, though the store has pruned it", async () => {
  const version = (edit) => ({ ...fleet(1, () => ({ edit })), texts: {} });
  await using node = await restarted([version(0)]);
  const served = node.live.current;
  for (let edit = 1; edit <= RETENTION.least; edit++) await node.revisions.commit(version(edit), BY);
  await node.revisions.prune(Date.now(), { ...RETENTION, most: 0 });
  using clock = skipTime();
  for (const [hours, expected] of [[0, served], [11.9, served], [0.2, undefined]]) {
    clock.skip(hours * 3_600_000);
    await node.live.refresh();
    assert.equal(await node.live.at(1), expected);
  }
});

Deno.test("a boot on an older revision is not served the secret file of a host", async () => {
  const other = { mac: macOf(9), vars: { password: { secret: { file: "files/password" } } } };
  const fleet = fleetWith({ hosts: { n1: { mac: MAC, ip: "192.0.2.11", profile: "rescue" }, other } });
  await using site = await testSite(fleet, { files: { "files/password": "hidden", "files/motd": "{{ host.name }}" } });
  const folder = linkTo(await site.script(), "kernel").replace(/kernel$/, "render");
  await site.apply({ ...fleet, vars: { changed: true } });
  await site.restart();
  assert.equal((await site.get(`${folder}/motd`)).text, "n1");
  assert.equal((await site.get(`${folder}/password`)).status, 403);
});
