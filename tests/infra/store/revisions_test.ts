import assert from "node:assert/strict";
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
  // The last goes back to the first, whose chunks it must not lose.
  for (const n of [1, 2, 3, 4, 1]) {
    await store.revisions.commit(version(n), BY);
    counts.push(await countChunks(store));
  }
  await store.revisions.prune(2);
  assert.deepEqual((await store.revisions.list()).map(({ number }) => number), [5, 4]);
  assert.deepEqual([await store.revisions.load(4), await store.revisions.load(5)], [version(4), version(1)]);
  assert.equal(await store.revisions.load(3), undefined);
  assert.equal(await countChunks(store), counts[1]);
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
