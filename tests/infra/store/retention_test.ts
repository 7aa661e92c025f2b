import assert from "node:assert/strict";
import { Revisions } from "../../../infra/store/mod.ts";
import { RETENTION } from "../../../infra/store/retention.ts";
import { memoryStore } from "../../support/memory_store.ts";
import { tempDir } from "../../support/temp.ts";

const HOUR = 3_600_000;
const START = Date.now();

/** `change(hours, fleet)` commits and prunes with the clock at that hour, and gives the oldest revision that is left. */
async function history(limits = {}) {
  const stack = new AsyncDisposableStack();
  const dir = stack.use(tempDir());
  const store = stack.use(await memoryStore());
  const revisions = new Revisions(await store.connect(dir.path));
  let edits = 0;
  const commit = (hours, fleet) => {
    const compiled = { fleet: fleet ?? { vars: { edit: ++edits } }, texts: {}, base: "/fleet", sources: [] };
    return revisions.commit(compiled, { actor: "test", note: "" }, () => START + hours * HOUR);
  };
  const prune = (hours) => revisions.prune(START + hours * HOUR, { ...RETENTION, least: 2, ...limits });
  return {
    store,
    revisions,
    commit,
    prune,
    async change(hours, fleet) {
      await commit(hours, fleet);
      await prune(hours);
      return (await store.keys("revision"))[0][1];
    },
    /** Leaves the store as a restore of a format 1 backup would. */
    async forgetUpkeep() {
      for (const key of [["tracked"], ...await store.keys("last-use"), ...await store.keys("suspect")]) {
        await store.kv.delete(key);
      }
      for (const key of await store.keys("revision")) {
        const { upkeep, ...revision } = (await store.kv.get(key)).value;
        await store.kv.set(key, { ...revision, time: upkeep.storedAt });
      }
    },
    /** Fails unless the store has exactly the chunks that its revisions use. */
    async assertExactChunks() {
      const used = new Set();
      for (const { number, manifest } of await revisions.list()) {
        for (const hash of [...manifest, ...await revisions.read(number, (contents) => contents)]) used.add(hash);
      }
      assert.deepEqual(new Set((await store.keys("chunk")).map(([, hash]) => hash)), used);
      assert.equal((await store.keys("last-use")).length, used.size);
    },
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

for (const [urlLifetime, hours] of [[undefined, 12], ["30d", 720], ["infinite", 365 * 24]]) {
  for (const format of ["this release", "format 1"]) {
    Deno.test(`a revision of ${format} stays for ${hours} hours and a day after it was replaced`, async () => {
      await using site = await history();
      await site.change(-20_000, { urlLifetime });
      await site.change(0);
      if (format === "format 1") await site.forgetUpkeep();
      for (let n = 0; n < 2; n++) assert.equal(await site.change(hours + 23.9), 1);
      await site.change(hours + 24.1);
      assert.ok(await site.change(hours + 24.1) > 1);
      await site.assertExactChunks();
    });
  }
}

Deno.test("one commit by a clock that is far ahead prunes nothing", async () => {
  await using site = await history();
  for (const hours of [0, 1, 2, 9000, 3, 4]) assert.equal(await site.change(hours), 1);
});

Deno.test("a revision that was replaced by a clock far behind stays for its time", async () => {
  await using site = await history();
  for (const hours of [-100, -9000, 0, 1, 35, 35]) assert.equal(await site.change(hours), 1);
  await site.change(37);
  assert.equal(await site.change(37), 3);
});

Deno.test("the oldest revisions go early when there are too many, or they are too large", async () => {
  for (const [limits, oldest] of [[{ most: 5 }, 4], [{ bytes: 35_000 }, 5], [{ bytes: 0 }, 7]]) {
    await using site = await history(limits);
    for (let n = 1; n < 8; n++) await site.change(0, { vars: { text: String(n).repeat(10_000) } });
    assert.equal(await site.change(0, { vars: { text: "8".repeat(10_000) } }), oldest);
    await site.assertExactChunks();
  }
});

Deno.test("chunks that come and go and come back are kept exactly as long as a revision uses them", async () => {
  await using site = await history({ most: 4 });
  for (const [place, version] of [..."abacbdeaffgahijk"].entries()) {
    await site.commit(0, { vars: { round: place % 3 }, hosts: { n1: { profile: version } } });
    if (place === 9) {
      await site.forgetUpkeep();
      await site.store.kv.set(["chunk", "left by an interrupted commit"], Uint8Array.of(1));
    }
    if (place % 5 === 3) continue;
    await site.prune(0);
    await site.assertExactChunks();
  }
});

Deno.test("a damaged revision does not stop the pruning", async () => {
  await using site = await history({ most: 2 });
  const { revision } = await site.commit(0);
  await site.commit(0);
  await site.store.kv.delete(["chunk", revision.manifest[0]]);
  assert.equal(await site.change(0), 2);
  await site.assertExactChunks();
});

Deno.test("a revision that is pruned while it is read is gone, and not damaged", async () => {
  await using site = await history({ most: 2 });
  await site.change(0);
  await site.change(0);
  const read = site.revisions.read(1, (contents) => site.change(0).then(() => site.revisions.chunks.read(contents)));
  assert.equal(await read, undefined);
});
