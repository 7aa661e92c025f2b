import assert from "node:assert/strict";
import { Revisions } from "../../../infra/store/mod.ts";
import { RETENTION } from "../../../infra/store/retention.ts";
import { tempDir } from "../../support/temp.ts";
import { openStore } from "./support.ts";

const BY = { actor: "test", note: "" };

function compiled(count, changes = {}) {
  const hosts = Object.fromEntries(Array.from({ length: count }, (_, n) => [`n${n}`, { vars: { n, text: "é\n字" } }]));
  const texts = { "large.txt": "字".repeat(50_000) };
  return { fleet: { hosts: { ...hosts, ...changes } }, texts, base: "/srv/bootloom", sources: [] };
}

async function countChunks({ database }) {
  return (await Array.fromAsync(database.entries(["chunk"]))).flat().length;
}

/** Another node on the same store, which runs `before` ahead of each of its writes, counted from 1. */
function otherNode({ database }, before) {
  let writes = 0;
  return new Revisions({
    run: (operation) => database.run(operation),
    readChecked: (keys) => database.readChecked(keys),
    entries: (...args) => database.entries(...args),
    write: async (operation) => {
      await before(++writes);
      return await database.write(operation);
    },
  });
}

Deno.test("a revision loads as it was stored, and an equal fleet adds none", async () => {
  using dir = tempDir();
  await using store = await openStore(dir.path);
  const first = await store.revisions.commit(compiled(3000), BY);
  assert.deepEqual([first.revision.number, first.revision.hosts, first.changed], [1, 3000, true]);
  assert.deepEqual(await store.revisions.load(1), compiled(3000));
  assert.deepEqual(await store.revisions.commit(compiled(3000), BY), { ...first, changed: false });
  assert.equal(await store.revisions.load(2), undefined);
});

Deno.test("a change to one host stores one chunk and a list of chunks", async () => {
  using dir = tempDir();
  await using store = await openStore(dir.path);
  await store.revisions.commit(compiled(3000), BY);
  const before = await countChunks(store);
  await store.revisions.commit(compiled(3000, { n700: { profile: "other" } }), BY);
  assert.ok(before > 10);
  assert.equal(await countChunks(store), before + 2);
});

Deno.test("pruning keeps the newest revisions whole, and frees the rest", async () => {
  using dir = tempDir();
  await using store = await openStore(dir.path);
  const version = (n) => compiled(1000, { n5: { profile: `p${n}` } });
  const counts = [];
  // The last revision repeats the first, so pruning the first must keep its chunks.
  for (const n of [1, 2, 3, 4, 1]) {
    await store.revisions.commit(version(n), BY);
    counts.push(await countChunks(store));
  }
  await store.revisions.prune(Date.now(), { ...RETENTION, least: 2, most: 2 });
  assert.deepEqual((await store.revisions.list()).map(({ number }) => number), [5, 4]);
  assert.deepEqual([await store.revisions.load(4), await store.revisions.load(5)], [version(4), version(1)]);
  assert.equal(await store.revisions.load(3), undefined);
  assert.equal(await countChunks(store), counts[1]);
});

Deno.test("pruning removes the chunks of a commit that was cut short", async () => {
  using dir = tempDir();
  await using store = await openStore(dir.path);
  await store.revisions.commit(compiled(10), BY);
  const before = await countChunks(store);
  const dying = otherNode(store, (write) => assert.ok(write < 2, "killed"));
  await assert.rejects(dying.commit(compiled(3000), BY), /killed/);
  assert.ok(await countChunks(store) > before);
  await store.revisions.prune();
  assert.equal(await countChunks(store), before);
  assert.deepEqual(await store.revisions.load(1), compiled(10));
});

Deno.test("a commit is whole although another node prunes between its writes", async () => {
  using dir = tempDir();
  await using store = await openStore(dir.path);
  await store.revisions.commit(compiled(10), BY);
  const before = await countChunks(store);
  let left;
  const node = otherNode(store, async (write) => {
    if (write === 2) left = await store.revisions.prune().then(() => countChunks(store));
  });
  await node.commit(compiled(3000), BY);
  assert.equal(left, before);
  assert.deepEqual(await store.revisions.load(2), compiled(3000));
});

Deno.test("pruning spares chunks that a commit has taken up since they were found unused", async () => {
  using dir = tempDir();
  await using store = await openStore(dir.path);
  await store.revisions.commit(compiled(10), BY);
  const dying = otherNode(store, (write) => assert.ok(write < 2, "killed"));
  await assert.rejects(dying.commit(compiled(3000), BY), /killed/);
  // The first write tracks revision 1, and the second would delete the chunks.
  await otherNode(store, (write) => write === 2 && store.revisions.commit(compiled(3000), BY)).prune();
  assert.deepEqual(await store.revisions.load(2), compiled(3000));
});

Deno.test("of two commits planned against one revision, one is refused", async () => {
  using dir = tempDir();
  await using store = await openStore(dir.path);
  await store.revisions.commit(compiled(1), BY);
  const results = await Promise.allSettled(
    [2, 3].map((count) => store.revisions.commit(compiled(count), { ...BY, expect: 1 })),
  );
  assert.deepEqual(results.map(({ status }) => status).sort(), ["fulfilled", "rejected"]);
  assert.match(results.find(({ reason }) => reason).reason.message, /against revision 1, but revision 2/);
  assert.deepEqual(await store.revisions.load(2), compiled(results.find(({ value }) => value).value.revision.hosts));
  assert.equal(await store.revisions.head(), 2);
});

Deno.test("a chunk that has changed is noticed", async () => {
  using dir = tempDir();
  await using store = await openStore(dir.path);
  const { revision } = await store.revisions.commit(compiled(1), BY);
  await store.database.write((kv) => kv.set(["chunk", revision.manifest[0]], Uint8Array.of(1)));
  await assert.rejects(store.revisions.load(1), /damaged; restore a backup/);
});
