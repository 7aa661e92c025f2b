import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { gunzipSync, gzipSync } from "node:zlib";
import fc from "fast-check";
import { decodeArchive, encodeArchive } from "../../../boot/operate/archive.ts";
import { makeBackup } from "../../../boot/operate/backup.ts";
import { restore } from "../../../boot/operate/restore.ts";
import { Core } from "../../../boot/state/core.ts";
import { TABLES } from "../../../infra/store/mod.ts";
import { tempDir } from "../../support/temp.ts";
import { fleetWith, OTHER } from "../support.ts";
import { adminSite, LOOSE } from "./support.ts";

const ENTRIES = [[["approval", OTHER], { profile: "a", time: 1 }]];
const SMALL = {
  time: 1,
  entries: ENTRIES,
  keys: new Map([["url.key", new Uint8Array(32)]]),
};
const plain = (value) => JSON.parse(JSON.stringify(value));

Deno.test("a restored folder has every revision, record and key of a service that was running", LOOSE, async () => {
  await using site = await adminSite();
  await site.remote.apply({ fleet: fleetWith({ vars: { large: "x".repeat(200_000) } }) });
  await site.lease({ mac: OTHER });
  await site.remote.approve({ mac: OTHER, profile: "disk" });
  await site.remote.reinstall({ host: "n1", cancel: true });
  await site.withToken("read");
  const records = (core) => plain(TABLES.map((table) => Object.fromEntries(core.state.all(table))));
  const before = records(site.core);
  const stateDir = `${site.dir.path}/new/state`;
  await restore(await decodeArchive(await site.remote.backup()), stateDir);
  const copy = await Core.open({ stateDir });
  await using _ = { [Symbol.asyncDispose]: () => copy.close() };
  await copy.load();
  assert.deepEqual(records(copy), before);
  assert.deepEqual(await copy.revisions.list(), await site.core.revisions.list());
  for (const number of [1, 2]) {
    assert.deepEqual(await copy.revisions.load(number), await site.core.revisions.load(number));
  }
  assert.deepEqual(copy.keys.urlKey(), site.core.keys.urlKey());
  assert.equal(Deno.statSync(`${stateDir}/keys/url.key`).mode & 0o777, 0o600);
});

Deno.test("a backup taken during changes holds each commit whole or not at all", LOOSE, async () => {
  await using site = await adminSite();
  const changes = (async () => {
    for (let n = 10; n < 30; n++) await site.local.approve({ mac: `52:54:00:00:01:${n}`, profile: "disk" });
  })();
  for (let round = 0; round < 5; round++) {
    const { entries } = await decodeArchive(await site.local.backup());
    const approvals = entries.filter(([key]) => key[0] === "approval");
    assert.equal(approvals.length, entries.filter(([, value]) => value.action === "approve").length);
  }
  await changes;
});

Deno.test("a backup ends although the fleet changes during each of its reads", LOOSE, async () => {
  await using site = await adminSite();
  const database = {
    async *entries(...args) {
      await site.apply(fleetWith({ vars: { edit: site.core.fleets.current.revision } }));
      yield* site.core.database.entries(...args);
    },
  };
  const { entries } = await decodeArchive(await makeBackup({ ...site.core, database }));
  const history = entries.filter(([[kind]]) => kind === "revision" || kind === "head");
  assert.deepEqual(history.map(([key, value]) => [key, value.number ?? value]), [[["revision", 1], 1], [["head"], 1]]);
});

Deno.test("restore leaves a used folder alone, and a failed one leaves nothing in the way", async () => {
  using dir = tempDir({ "used/notes.txt": "mine", "cut/.restoring/bootloom.kv": "half", "cut/keys/old.key": "half" });
  await assert.rejects(restore(SMALL, `${dir.path}/used`), /not empty \(it holds notes.txt\)/);
  assert.equal([...Deno.readDirSync(`${dir.path}/used`)].length, 1);
  const tooLarge = { ...SMALL, entries: [...SMALL.entries, [["facts", "a"], "x".repeat(100_000)]] };
  await assert.rejects(restore(tooLarge, `${dir.path}/cut`));
  assert.deepEqual([...Deno.readDirSync(`${dir.path}/cut`)].map(({ name }) => name), ["lock"]);
  await restore(SMALL, `${dir.path}/cut`);
  assert.ok(existsSync(`${dir.path}/cut/bootloom.kv`));
  await assert.rejects(restore(SMALL, `${dir.path}/cut`), /not empty/);
});

Deno.test("a newer format, an edited file, a path for a key and another kind of file are refused", async () => {
  const text = gunzipSync(await encodeArchive({ ...SMALL, pages: [ENTRIES] })).toString();
  await assert.rejects(decodeArchive(gzipSync(text.replace('backup":1', 'backup":2'))), /format 2.*upgrade/);
  await assert.rejects(decodeArchive(gzipSync(text.replace('"a"', '"b"'))), /damaged/);
  await assert.rejects(
    decodeArchive(await encodeArchive({ ...SMALL, pages: [], keys: new Map([["../x", new Uint8Array(1)]]) })),
    /damaged/,
  );
  for (const bytes of [gzipSync("hello\n"), Buffer.from("hello"), Buffer.alloc(0)]) {
    await assert.rejects(decodeArchive(bytes), /not a Bootloom backup/);
  }
});

Deno.test("property: a backup that is cut or has a byte changed is refused, or reads as it was", async () => {
  const bytes = await encodeArchive({ ...SMALL, pages: [ENTRIES] });
  const place = fc.nat(bytes.length - 1);
  await fc.assert(
    fc.asyncProperty(place, fc.nat(255), async (at, flip) => {
      const damaged = flip === 0 ? bytes.subarray(0, at) : Uint8Array.from(bytes).with(at, bytes[at] ^ flip);
      await decodeArchive(damaged).then(
        (archive) => assert.deepEqual(archive, SMALL),
        ({ message }) => assert.match(message, /damaged|not a Bootloom backup/),
      );
    }),
    { seed: 9, numRuns: 100 * Number(Deno.env.get("FUZZ") ?? 1) },
  );
});

Deno.test("a folder that is its user's home, where Deno has made its cache, counts as empty", async () => {
  using dir = tempDir({ ".cache/deno/file": "cached" });
  await restore(SMALL, dir.path);
  assert.ok(existsSync(`${dir.path}/bootloom.kv`));
});
