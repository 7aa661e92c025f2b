import assert from "node:assert/strict";
import { Leases } from "../../../boot/state/leases.ts";
import { State } from "../../../infra/store/mod.ts";
import { skipTime } from "../../mod/clock.ts";
import { increment, recordsOf, sharedStore } from "./support.ts";

const range = (length, make = (n) => n) => Array.from({ length }, (_, n) => make(n));
const CARDS = range(14, (n) => `mac:${n}`);

function claim({ state }, address, client) {
  return state.transact((records) => {
    const holder = records.get("lease", address)?.client;
    if (!holder) records.set("lease", address, { client, expires: null });
    return holder ?? client;
  });
}

function once(node, hook, action) {
  node[hook] = (...args) => {
    node[hook] = undefined;
    return action(...args);
  };
}

Deno.test("commits to different records do not contend, though another node commits before each one", async () => {
  await using store = await sharedStore();
  const [near, far] = [await store.addNode(), await store.addNode()];
  let taken = 0;
  far.beforeCommit = () => taken < 200 && claim(near, `near ${taken++}`, "a");
  await Promise.all([...range(20, (n) => claim(far, `far ${n}`, "b")), increment(far, ["name:n1", "mac:1"])]);
  await increment(far, CARDS.slice(2).map((key) => `wide ${key}`));
  assert.ok(far.failed <= 1, "only the wide change may fail, once, on this node's own unread commit");
  await Promise.all([near.state.sync(), far.state.sync()]);
  assert.deepEqual(recordsOf(near), recordsOf(far));
  assert.equal(near.state.all("lease").size, 20 + taken);
  assert.deepEqual(new Set([...near.listed, ...far.listed]), new Set(["log"]));
});

Deno.test("a crowd of changes is one commit, or many small ones while another node writes to the table", async () => {
  await using store = await sharedStore();
  const [near, far] = [await store.addNode(), await store.addNode()];
  await Promise.all(range(100, (n) => claim(far, `alone ${n}`, "b")));
  assert.equal((await store.kv.get(["logged"])).value.value, 1n);
  await near.state.sync();
  let taken = 0;
  far.beforeCommit = () => taken < 200 && claim(near, `near ${taken++}`, "a");
  const holders = await Promise.all([...range(99, (n) => claim(far, `far ${n}`, "b")), claim(far, "near 0", "b")]);
  assert.deepEqual(holders, [...range(99, () => "b"), "a"]);
  assert.equal(far.failed, 2);
});

Deno.test("nodes that race for the same records agree on one order, however many records a change reads", async () => {
  await using store = await sharedStore();
  const nodes = [await store.addNode(), await store.addNode(), await store.addNode()];
  // The narrow changes touch only the last of the keys that the wide ones read.
  const counts = await Promise.all(range(30, (n) => increment(nodes[n % 3], n % 2 ? CARDS : CARDS.slice(-1))));
  assert.deepEqual(counts.sort((a, b) => a - b), range(30, (n) => n + 1));
  const holders = await Promise.all(
    nodes.map((node, n) => Promise.all(range(30, (at) => claim(node, `${at}`, `c${n}`)))),
  );
  assert.deepEqual([holders[1], holders[2]], [holders[0], holders[0]]);
});

Deno.test("a wide change sees another node's commit that is older than this node's own last one", async () => {
  await using store = await sharedStore();
  const [a, b] = [await store.addNode(), await store.addNode()];
  await increment(a, CARDS.slice(-1));
  await increment(b, ["name:other"]);
  assert.equal(await increment(b, CARDS), 2);
});

Deno.test("a change that writes nothing, or throws, has seen what other nodes committed before it", async () => {
  await using store = await sharedStore();
  const [a, b] = [await store.addNode(), await store.addNode()];
  await claim(a, "x", "first");
  assert.equal(await b.state.transact(() => b.state.all("lease").size), 1);
  await a.state.transact((records) => records.delete("lease", "x"));
  await b.state.transact((records) => assert.equal(records.get("lease", "x"), undefined));
});

Deno.test("lookups by client and by token name see what another node has added", async () => {
  await using store = await sharedStore();
  const nodes = [await store.addNode(), await store.addNode()];
  const leases = nodes.map(({ state }) => new Leases(state));
  for (const [n, { state }] of nodes.entries()) {
    await state.transact((records) => {
      if (leases[n].addressesOf("c").length === 0) records.set("lease", `::${n}`, { client: "c", expires: null });
    });
  }
  for (const [n, { state }] of nodes.entries()) {
    await state.transact((records) => state.all("token").size || records.set("token", `${n}`, { name: "ci" }));
  }
  const { lease, token } = recordsOf(nodes[1]);
  assert.deepEqual([Object.keys(lease), Object.keys(token)], [["::0"], ["0"]]);
});

Deno.test("a commit whose answer comes late does not undo a later change in the mirror", async () => {
  await using store = await sharedStore();
  const [a, b] = [await store.addNode(), await store.addNode()];
  once(a, "afterCommit", async () => {
    await b.state.transact((records) => records.get("lease", "x") && records.delete("lease", "x"));
    await a.state.sync();
  });
  await claim(a, "x", "first");
  assert.equal(a.state.get("lease", "x"), undefined);
});

Deno.test("the log is bounded, and a node that has missed part of it reads everything", async () => {
  await using store = await sharedStore();
  const a = await store.addNode((database) => new State(database, { logEntriesKept: 5 }));
  const b = await store.addNode();
  await claim(b, "gone", "b");
  await a.state.transact((records) => records.get("lease", "gone") && records.delete("lease", "gone"));
  for (const n of range(20)) await claim(a, `${n}`, "a");
  assert.ok((await Array.fromAsync(store.kv.list({ prefix: ["log"] }))).length <= 6);
  await b.state.sync();
  assert.deepEqual(recordsOf(b), recordsOf(a));
});

Deno.test("records too large for the log reach the other nodes", async () => {
  await using store = await sharedStore();
  const [a, b] = [await store.addNode(), await store.addNode()];
  const facts = { time: 1, values: { text: "字".repeat(3200) } };
  await a.state.transact((records) => range(30, (n) => records.set("facts", `${n}`, facts)));
  await b.state.sync();
  assert.deepEqual(recordsOf(b), recordsOf(a));
});

Deno.test("nothing is committed to an empty store that has taken the place of ours", async () => {
  await using store = await sharedStore();
  const node = await store.addNode();
  await store.replace();
  await assert.rejects(increment(node, ["name:n1"]), /has lost its contents/);
  assert.deepEqual(await Array.fromAsync(store.kv.list({ prefix: [] })), []);
});

Deno.test("a node recovers when a record has changed without a trace in the history", async () => {
  await using store = await sharedStore();
  const node = await store.addNode();
  await store.kv.set(["install", "name:n1"], { count: 7 });
  assert.equal(await increment(node, ["name:n1"]), 8);
});

Deno.test("a snapshot holds whole commits, though another node commits while everything is read", async () => {
  await using store = await sharedStore();
  const a = await store.addNode((database) => new State(database, { logEntriesKept: 2 }));
  const b = await store.addNode();
  const write = (count) => a.state.transact((all) => ["lease", "audit"].map((table) => all.set(table, "x", { count })));
  for (const count of range(5)) await write(count);
  b.beforeList = (prefix) => prefix === "audit" && write(99);
  assert.deepEqual((await b.state.snapshot()).sort(), [["audit", "x", { count: 99 }], ["lease", "x", { count: 99 }]]);
});

Deno.test("a node whose commits keep failing, or are slow, has a problem until one is prompt", async () => {
  await using store = await sharedStore();
  const [near, far] = [await store.addNode(), await store.addNode()];
  using clock = skipTime();
  const problems = [];
  far.beforeCommit = async () => {
    if (problems.push(far.state.problem) < 20) await increment(near, ["name:n1"]);
    clock.skip(2000);
  };
  await assert.rejects(increment(far, ["name:n1"]), /lost to other nodes' commits/);
  assert.deepEqual([problems[0], near.state.all("install").size], [undefined, 1]);
  for (const problem of [problems.at(-1), far.state.problem]) assert.match(problem, /changes wait over 5 s/);
  far.beforeCommit = undefined;
  await increment(far, ["name:n1"]);
  assert.equal(far.state.problem, undefined);

  await claim(near, "x", "a");
  once(far, "beforeList", () => problems.push((clock.skip(6000), far.state.problem)));
  await far.state.sync();
  assert.match(problems.at(-1), /reading the other nodes' changes takes over 5 s/);
  assert.equal(far.state.problem, undefined);
});
