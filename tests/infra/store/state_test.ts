import assert from "node:assert/strict";
import { MAX_WAITING_CHANGES } from "../../../infra/store/mod.ts";
import { tempDir } from "../../support/temp.ts";
import { openStore } from "./support.ts";

const lease = (client) => ({ client, expires: null });

Deno.test("changes made together share commits, see each other, and outlast the process", async () => {
  using dir = tempDir();
  {
    await using store = await openStore(dir.path);
    const counts = await Promise.all(Array.from({ length: 2500 }, (_, n) =>
      store.state.transact((transaction) => {
        const time = (transaction.get("approval", "counter")?.time ?? 0) + 1;
        transaction.set("approval", "counter", { profile: "p", time });
        transaction.set("lease", `address ${n}`, lease(`client ${n}`));
        return time;
      })));
    assert.deepEqual(counts, counts.map((_, n) => n + 1));
  }
  await using store = await openStore(dir.path);
  await store.state.sync();
  assert.equal(store.state.all("lease").size, 2500);
  assert.equal(store.state.get("approval", "counter").time, 2500);
  const stored = (await Array.fromAsync(store.database.entries(["lease"]))).flat();
  assert.equal(new Set(stored.map(({ versionstamp }) => versionstamp)).size, 7);
});

Deno.test("a transaction that throws writes nothing, and its neighbours go on", async () => {
  using dir = tempDir();
  await using store = await openStore(dir.path);
  const { state } = store;
  const [, failed, seen] = await Promise.allSettled([
    state.transact((transaction) => transaction.set("lease", "a", lease("first"))),
    state.transact((transaction) => {
      transaction.delete("lease", "a");
      transaction.set("lease", "b", lease("second"));
      throw new Error("changed its mind");
    }),
    state.transact((transaction) => [transaction.get("lease", "a"), transaction.get("lease", "b")]),
  ]);
  assert.equal(failed.reason.message, "changed its mind");
  assert.deepEqual(seen.value, [lease("first"), undefined]);
  const stored = (await Array.fromAsync(store.database.entries(["lease"]))).flat();
  assert.deepEqual(stored.map(({ key }) => key[1]), ["a"]);
});

Deno.test("memory and watchers show a change only once it is committed", async () => {
  using dir = tempDir();
  await using store = await openStore(dir.path);
  const { state, database } = store;
  const seen = [];
  state.watch("lease", (...change) => seen.push(change));
  await state.transact((transaction) => transaction.set("lease", "a", lease("one")));
  const tooLarge = state.transact((transaction) => transaction.set("lease", "a", lease("x".repeat(70_000))));
  await assert.rejects(tooLarge, { name: "StoreError" });
  assert.deepEqual(state.get("lease", "a"), lease("one"));
  await store.revisions.head();
  assert.ok(database.problem, "a read does not show that writing works again");
  await state.transact((transaction) => transaction.delete("lease", "a"));
  assert.equal(database.problem, undefined);
  assert.deepEqual(seen, [["a", lease("one"), undefined], ["a", undefined, lease("one")]]);
});

Deno.test("many large records at once stay within what one commit may hold", async () => {
  using dir = tempDir();
  await using store = await openStore(dir.path);
  const facts = { time: 1, values: { text: "字".repeat(3200) } };
  await Promise.all(
    Array.from({ length: 400 }, (_, n) => store.state.transact((writer) => writer.set("facts", `${n}`, facts))),
  );
  assert.equal(store.state.all("facts").size, 400);
});

Deno.test("past the limit of waiting changes, a further one is refused at once", async () => {
  using dir = tempDir();
  await using store = await openStore(dir.path);
  const waiting = Array.from({ length: MAX_WAITING_CHANGES }, () => store.state.transact(() => true));
  await assert.rejects(store.state.transact(() => true), /cannot keep up/);
  await store.state.settle();
  assert.ok((await Promise.all(waiting)).every(Boolean));
});
