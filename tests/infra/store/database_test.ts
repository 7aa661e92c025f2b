import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import { Database, FORMAT, State } from "../../../infra/store/mod.ts";
import { skipTime } from "../../mod/clock.ts";
import { tempDir } from "../../support/temp.ts";
import { fingerprint } from "./support.ts";

async function usedFolder() {
  const dir = tempDir();
  await (await Database.open(dir.path)).close();
  return dir;
}

Deno.test("a folder of a newer format is refused with no byte changed", async () => {
  using dir = await usedFolder();
  dir.write("format", `${FORMAT + 1}\n`);
  Deno.removeSync(`${dir.path}/lock`);
  const before = fingerprint(dir.path);
  await assert.rejects(Database.open(dir.path), /holds state of format 2, and this Bootloom reads up to 1/);
  assert.deepEqual(fingerprint(dir.path), before);
});

Deno.test("a database of a newer format is refused, whatever its folder says", async () => {
  using dir = tempDir();
  const database = await Database.open(dir.path);
  await database.write((kv) => kv.set(["format"], FORMAT + 1));
  await database.close();
  await assert.rejects(Database.open(dir.path), /format 2/);
});

Deno.test("one process has a folder at a time", async () => {
  using dir = tempDir();
  const database = await Database.open(dir.path);
  await assert.rejects(Database.open(dir.path), { name: "StateBusyError" });
  await database.close();
  await (await Database.open(dir.path)).close();
});

Deno.test("a database that is missing, empty or something else is never started afresh", async () => {
  for (const text of [undefined, "", "not a database ".repeat(500)]) {
    using dir = await usedFolder();
    for (const [name] of fingerprint(dir.path)) if (name.includes(".kv")) Deno.removeSync(`${dir.path}/${name}`);
    if (text !== undefined) dir.write("bootloom.kv", text);
    const before = fingerprint(dir.path);
    await assert.rejects(Database.open(dir.path), /is damaged .*restore a backup/);
    assert.deepEqual(fingerprint(dir.path), before);
  }
});

Deno.test("a node's folder is refused without its shared store, and --kv takes only a URL", async () => {
  using dir = tempDir({ "shared-store": "name\n" });
  await assert.rejects(Database.open(dir.path), /belongs to a node of a shared store/);
  await assert.rejects(Database.open(dir.path, "192.0.2.5:4512"), /takes the URL of a denokv server/);
});

/**
 * A node of a shared store. Like Deno's client, its connections send each request to whichever store is at the URL by
 * then, and closing one does not cancel the requests that it is still retrying.
 */
async function sharedNode() {
  const stack = new AsyncDisposableStack();
  const dir = stack.use(tempDir());
  const [own, empty] = [stack.use(await Deno.openKv(":memory:")), stack.use(await Deno.openKv(":memory:"))];
  const node = { dir, own, empty, store: own, beforeRead() {}, [Symbol.asyncDispose]: () => stack.disposeAsync() };
  const connection = {
    get: (key) => node.store.get(key),
    set: (key, value) => node.store.set(key, value),
    list: (...args) => node.store.list(...args),
    atomic: () => node.store.atomic(),
    async getMany(keys) {
      await node.beforeRead(keys);
      return node.store.getMany(keys);
    },
    close() {},
  };
  const original = Object.getOwnPropertyDescriptor(Deno, "openKv");
  Object.defineProperty(Deno, "openKv", { value: () => Promise.resolve(connection) });
  stack.defer(() => Object.defineProperty(Deno, "openKv", original));
  if (!Deno.env.get("DENO_KV_ACCESS_TOKEN")) Deno.env.set("DENO_KV_ACCESS_TOKEN", "a token for tests");
  node.database = stack.adopt(await Database.open(dir.path, "http://127.0.0.1:1"), (database) => database.close());
  await node.database.readChecked([]);
  return node;
}

/** Starts an operation, and holds it back until `finish` is called. */
async function inFlight(start, operation) {
  const [started, released] = [Promise.withResolvers(), Promise.withResolvers()];
  const result = start(async (kv) => {
    started.resolve();
    await released.promise;
    return operation(kv);
  });
  await started.promise;
  return { finish: () => (released.resolve(), result) };
}

const LOST = /has lost its contents/;
const announce = (kv) => kv.set(["node", "a"], 1);

Deno.test("an older operation that ends on the wrong store does not clear the problem", async () => {
  for (const [method, operation] of [["write", announce], ["run", (kv) => kv.get(["node", "a"])]]) {
    await using node = await sharedNode();
    const { database } = node;
    const older = await inFlight(database[method].bind(database), operation);
    node.store = node.empty;
    await assert.rejects(database.readChecked([]), LOST);
    await older.finish().catch(() => {});
    assert.match(database.problem ?? "no problem", LOST);
    node.store = node.own;
    await database.readChecked([]);
    assert.equal(database.problem, undefined);
  }
});

Deno.test("an older operation that fails does not bring a problem back", async () => {
  await using node = await sharedNode();
  const { database } = node;
  const fail = () => Promise.reject(new Error("connection refused"));
  const older = await inFlight(database.write.bind(database), fail);
  await assert.rejects(database.run(fail));
  await database.readChecked([]);
  await assert.rejects(older.finish(), { name: "StoreError" });
  assert.equal(database.problem, undefined);
});

Deno.test("a write to the wrong store does not end a problem with writing", async () => {
  await using node = await sharedNode();
  const { database } = node;
  await assert.rejects(database.write(() => Promise.reject(new Error("disk full"))));
  await database.readChecked([]);
  node.store = node.empty;
  await assert.rejects(database.retryWriting(), LOST);
  assert.match(database.problem, LOST);
});

Deno.test("a store that is being restored stays refused after the node's marker is deleted", async () => {
  await using node = await sharedNode();
  await (node.store = node.empty).set(["format"], Infinity);
  Deno.removeSync(`${node.dir.path}/shared-store`);
  await assert.rejects(node.database.readChecked([]), /has not finished/);
  await assert.rejects(node.database.write(announce), /has not finished/);
  assert.equal((await node.empty.get(["node", "a"])).value, null);
});

Deno.test("a read is refused when the store was replaced before it, or while it was being retried", async () => {
  await using node = await sharedNode();
  const { database } = node;
  node.store = node.empty;
  await assert.rejects(Array.fromAsync(database.entries(["node"])), LOST);
  node.store = node.own;
  await database.readChecked([]);
  const read = await inFlight(database.run.bind(database), (kv) => kv.get(["node", "a"]));
  // This follows the identity check that was sent with the read, so that check has passed before the store changes.
  await database.readChecked([]).then(() => setImmediate());
  node.store = node.empty;
  using clock = skipTime();
  clock.skip(200);
  await assert.rejects(read.finish(), LOST);
});

Deno.test("a checked read gives nothing from a store that was there only for a moment", async () => {
  await using node = await sharedNode();
  await node.own.set(["head"], 7);
  const stores = [node.empty];
  node.beforeRead = () => node.store = stores.shift() ?? node.own;
  assert.equal((await node.database.readChecked([["head"]]))[0].value, 7);
});

Deno.test("a node keeps its records when the store is replaced while it is catching up", async () => {
  await using node = await sharedNode();
  const [state, other] = [new State(node.database), new State(node.database)];
  await state.transact((records) => records.set("lease", "first", 1));
  await other.transact((records) => records.set("lease", "second", 2));
  // The first read finds that there is something new. The second is the check that goes with the read of the log.
  const stores = [node.own];
  node.beforeRead = () => node.store = stores.shift() ?? node.empty;
  await assert.rejects(state.sync(), LOST);
  assert.equal(state.get("lease", "first"), 1);
  Object.assign(node, { store: node.own, beforeRead() {} });
  await state.sync();
  assert.deepEqual([...state.all("lease").keys()], ["first", "second"]);
});
