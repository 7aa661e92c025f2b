import assert from "node:assert/strict";
import { Keys } from "../../boot/state/keys.ts";
import { Peers } from "../../boot/state/peers.ts";
import { increment, recordsOf, sharedStore } from "../infra/store/support.ts";
import { quickStore } from "../mod/pki/support.ts";
import { State as FirstState } from "./fixtures/format-1-state.ts";

const CARDS = Array.from({ length: 14 }, (_, n) => `mac:${n}`);
const first = (database) => new FirstState(database);

Deno.test("a node of the first release and ours never decide on each other's stale records", async () => {
  await using store = await sharedStore();
  const nodes = [await store.addNode(first), await store.addNode(), await store.addNode(first), await store.addNode()];
  nodes[3].database.hasClockedNodes = true;
  let count = 0;
  for (const turn of "0102113031201100323") {
    const node = nodes[turn];
    assert.equal(await increment(node, turn === "1" && count % 2 ? CARDS : CARDS.slice(-1)), ++count);
    await increment(node, [`${count}`], "lease");
  }
  // Each kind of commit follows the other, with no reading in between.
  for (const [n, turn] of [..."101012"].entries()) await increment(nodes[turn], [`late ${n}`], "lease");
  for (const { state } of nodes) await state.sync();
  for (const node of nodes) assert.deepEqual(recordsOf(node), recordsOf(nodes[0]));
  assert.equal(nodes[0].state.all("lease").size, count + 6);
});

Deno.test("a node of the first release sees our commit behind later ones of its own kind", async () => {
  await using store = await sharedStore();
  const [idle, busy, ours] = [await store.addNode(first), await store.addNode(first), await store.addNode()];
  await increment(idle, ["name:first"]);
  await increment(ours, ["name:n1"]);
  for (const name of ["name:second", "name:third"]) await increment(busy, [name]);
  assert.equal(await increment(idle, ["name:n1"]), 2);
});

Deno.test("while a node of the first release announces itself, neither has to read everything", async () => {
  await using store = await sharedStore();
  const [old, ours] = [await store.addNode(first), await store.addNode()];
  quickStore(`${ours.database.dir}/keys`);
  const keys = new Keys(ours.database.dir);
  await keys.open(false);
  const peers = await Peers.join(ours.database, keys);
  await store.kv.set(["node", "old"], { time: Date.now(), keys: peers.keys });
  await peers.compare(["192.0.2.1"]);
  for (const [n, node] of [ours, old, ours, old].entries()) assert.equal(await increment(node, ["name:n1"]), n + 1);
  assert.deepEqual([old.listed, ours.listed], [[], ["node"]]);
  await store.kv.set(["node", "old"], { time: Date.now(), keys: peers.keys, followsLog: true });
  await peers.compare(["192.0.2.1"]);
  await increment(ours, ["name:n1"]);
  assert.equal((await Array.fromAsync(store.kv.list({ prefix: ["log"] }))).length, 1);
});
