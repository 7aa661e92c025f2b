// Damages each file of a state folder in each way. The table is that of docs/state.md.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { cpSync, existsSync, rmSync } from "node:fs";
import { readContact, removeContact, writeContact } from "../../../boot/api/contact.ts";
import { makeBackup } from "../../../boot/operate/backup.ts";
import { Core } from "../../../boot/state/core.ts";
import { Peers } from "../../../boot/state/peers.ts";
import { RecordCopy } from "../../../boot/state/record_copy.ts";
import { checkStateFiles } from "../../../boot/tools/doctor/state_files.ts";
import { checkCertificates } from "../../../boot/tools/doctor/tls.ts";
import { isFolderLocked } from "../../../infra/store/mod.ts";
import { increment, recordsOf, sharedStore } from "../../infra/store/support.ts";
import { quickStore } from "../../mod/pki/support.ts";
import { tempDir } from "../../support/temp.ts";

const remove = (path) => rmSync(path, { recursive: true, force: true });
const sizeOf = (path) => Deno.statSync(path).isFile ? Deno.statSync(path).size : 64;
const overwrite = (path, bytes) => (remove(path), Deno.writeFileSync(path, bytes));
const DAMAGE = {
  deleted: remove,
  empty: (path) => overwrite(path, new Uint8Array()),
  truncated: (path) => Deno.truncateSync(path, Math.floor(sizeOf(path) / 3)),
  garbage: (path) => overwrite(path, randomBytes(sizeOf(path) || 9)),
  folder: (path) => (remove(path), Deno.mkdirSync(path)),
};

const SAME = { isSame: true };
const noted = (event) => ({ isSame: true, event });
const refused = (refusal) => ({ refusal });
const NOT_A_FILE = refused(/is not a file.*move it away/);
const URL_KEY = refused(/url\.key.*install again.*Restore.*delete .*known-keys\/url/);
const CA = refused(/refuse HTTPS.*Restore ca\.pem and ca\.key.*delete .*known-keys\/ca/);
const SIGNING = refused(/refuse signed images.*Restore signing\.pem and signing\.key.*known-keys\/signing/);
const LOST_COMMITS = refused(/lost its latest changes.*install again.*delete .*commit-mark/);

/** What follows from each kind of damage. `any` stands for the kinds that are not named. */
const TABLE = {
  "bootloom.kv": { any: refused(/install (every host )?again.*restore a backup/), folder: NOT_A_FILE },
  "bootloom.kv-wal": { any: LOST_COMMITS, folder: NOT_A_FILE },
  "bootloom.kv-shm": { any: SAME, folder: NOT_A_FILE },
  "format": { any: noted(/format was missing or damaged/), folder: NOT_A_FILE },
  "commit-mark": { any: SAME, folder: NOT_A_FILE },
  "lock": { any: SAME, folder: NOT_A_FILE },
  "admin.json": { any: SAME },
  "keys": { any: URL_KEY, truncated: null },
  "keys/url.key": { any: URL_KEY },
  "keys/ca.pem": { any: CA },
  "keys/ca.key": { any: CA },
  "keys/signing.pem": { any: SIGNING },
  "keys/signing.key": { any: SIGNING },
  "keys/server.pem": { any: SAME, folder: { refusal: /cannot write .*server\.pem/, isUnseen: true } },
  "keys/server.key": { any: refused(/HTTPS cannot start.*delete it/), deleted: SAME },
  "known-keys": { any: noted(/cannot write .*known-keys/), deleted: SAME, folder: SAME, truncated: null },
  "known-keys/url": { any: SAME, folder: noted(/cannot write .*known-keys\/url/) },
  "shared-store": {
    isShared: true,
    any: refused(/is damaged.*install every host again.*another node, or delete it/),
    deleted: noted(/shared-store was missing, so this node takes/),
    folder: NOT_A_FILE,
  },
  "last-records.json": { isShared: true, any: SAME },
};

/** Starts as a service does, and gives everything in the folder that decides what a machine is told. */
async function start(stateDir, kv, work = () => {}) {
  const core = await Core.open({ stateDir, kv });
  const events = [];
  core.events.subscribe(({ message }) => events.push(message));
  try {
    removeContact(stateDir);
    await core.load();
    await work(core);
    const { store } = core.keys;
    const [ca, signing] = [(await store.ca()).cert, (await store.signingIdentity()).cert];
    await store.serverIdentity(["192.0.2.1"]);
    writeContact(stateDir, { token: "t" });
    const told = { url: core.keys.urlKey(), ca, signing, records: recordsOf(core), contact: readContact(stateDir) };
    return { told, events: events.join("\n") };
  } finally {
    await core.close();
  }
}

async function doctor(dir) {
  const findings = [...await Array.fromAsync(checkStateFiles(dir)), ...await Array.fromAsync(checkCertificates(dir))];
  return findings.filter(({ status }) => status === "fault").map(({ message }) => message).join("\n");
}

/** A folder as a killed service leaves it, with its last commits only in the write-ahead log. */
async function usedFolder(dir, kv) {
  const live = `${dir}.live`;
  quickStore(`${live}/keys`);
  await start(live, kv);
  const { told } = await start(live, kv, async (core) => {
    for (let n = 0; n < 5; n++) await increment(core, ["name:n1"]);
    if (kv) await new RecordCopy(core.state).save();
    cpSync(live, dir, { recursive: true });
  });
  for (const name of kv ? ["admin.json"] : ["admin.json", "commit-mark"]) cpSync(`${live}/${name}`, `${dir}/${name}`);
  return told;
}

Deno.test("no damaged file of a state folder silently changes what a machine is told", async (t) => {
  using top = tempDir();
  await using store = await sharedStore();
  const { url } = store.connection();
  const before = { local: await usedFolder(`${top.path}/local`), shared: await usedFolder(`${top.path}/shared`, url) };
  for (const [file, row] of Object.entries(TABLE)) {
    for (const [how, damage] of Object.entries(DAMAGE)) {
      const expected = how in row ? row[how] : row.any;
      if (!expected) continue;
      await t.step(`${file}: ${how}`, async () => {
        const [kind, kv] = row.isShared ? ["shared", url] : ["local"];
        const dir = `${top.path}/${crypto.randomUUID()}`;
        cpSync(`${top.path}/${kind}`, dir, { recursive: true });
        assert.ok(existsSync(`${dir}/${file}`));
        damage(`${dir}/${file}`);
        const faults = await doctor(dir);
        if (expected.refusal) {
          const names = (error) => expected.refusal.test(error.message) && error.message.includes(file);
          // A first refusal must leave nothing that lets the second start through.
          for (const _ of [1, 2]) await assert.rejects(start(dir, kv), (error) => names(error) || assert.fail(error));
          if (!expected.isUnseen) assert.match(faults, expected.refusal);
        } else {
          const { told, events } = await start(dir, kv);
          assert.deepEqual([told, faults], [before[kind], ""]);
          assert.match(events, expected.event ?? /^$/);
        }
      });
    }
  }
});

Deno.test("each way out of a refusal works", async (t) => {
  using top = tempDir();
  const before = await usedFolder(`${top.path}/first`);
  const other = await usedFolder(`${top.path}/other`);
  const copyWithout = (...names) => {
    const dir = `${top.path}/${crypto.randomUUID()}`;
    cpSync(`${top.path}/first`, dir, { recursive: true });
    for (const name of names) remove(`${dir}/${name}`);
    return dir;
  };

  await t.step("deleting a key's note makes a new key", async () => {
    const { told, events } = await start(copyWithout("keys/url.key", "known-keys/url", "keys/ca.pem", "known-keys/ca"));
    assert.notDeepEqual(told.url, before.url);
    assert.notEqual(told.ca, before.ca);
    assert.match(events, /made .*ca\.pem/);
  });

  await t.step("deleting the mark accepts the loss of the last commits", async () => {
    assert.deepEqual((await start(copyWithout("bootloom.kv-wal", "commit-mark"))).told.records.install, {});
  });

  await t.step("another folder's keys may be copied over, and an event says so", async () => {
    const dir = copyWithout();
    cpSync(`${top.path}/other/keys`, `${dir}/keys`, { recursive: true });
    const { told, events } = await start(dir);
    assert.deepEqual([told.url, told.ca], [other.url, other.ca]);
    assert.match(events, /url\.key has been replaced/);
  });

  await t.step("a folder with no notes gets them at its first start", async () => {
    const dir = copyWithout("known-keys");
    await (await Core.open({ stateDir: dir })).close();
    remove(`${dir}/keys/signing.pem`);
    await assert.rejects(start(dir), SIGNING.refusal);
  });

  await t.step("a lost key is reported at the start and stops a backup, unless the fleet has its own", async () => {
    const core = await Core.open({ stateDir: copyWithout("keys/signing.pem", "keys/signing.key") });
    await using _close = { [Symbol.asyncDispose]: () => core.close() };
    const errors = [];
    core.events.subscribe(({ level, message }) => level === "error" && errors.push(message));
    await core.load();
    assert.match(errors.join(), SIGNING.refusal);
    await assert.rejects(makeBackup(core), /no backup was taken.*signing\.pem is missing/);
    await assert.rejects(Peers.join(core.database, core.keys), SIGNING.refusal);
    const fleet = { signing: { cert: "signing.pem", key: "signing.key" } };
    await core.fleets.commit({ fleet, texts: {}, base: top.path, sources: [] }, { actor: "test", note: "" });
    assert.equal((await core.keys.faults()).size, 0);
    await makeBackup(core);
    await Peers.join(core.database, core.keys);
  });
});

Deno.test("deleting the lock of a running service lets no second one in", async () => {
  using dir = tempDir();
  const core = await Core.open({ stateDir: dir.path });
  await using _close = { [Symbol.asyncDispose]: () => core.close() };
  remove(`${dir.path}/lock`);
  assert.ok(isFolderLocked(dir.path));
  await assert.rejects(Core.open({ stateDir: dir.path }), { name: "StateBusyError" });
});

Deno.test("a node without its store warns of a damaged copy of the records, and takes nothing from it", async () => {
  using top = tempDir();
  await using store = await sharedStore();
  const { url } = store.connection();
  const { records } = await usedFolder(`${top.path}/node`, url);
  for (
    const damage of [undefined, ...Object.values(DAMAGE), (path) => Deno.writeTextFileSync(path, '{"install":[5]}')]
  ) {
    const dir = `${top.path}/${crypto.randomUUID()}`;
    cpSync(`${top.path}/node`, dir, { recursive: true });
    damage?.(`${dir}/last-records.json`);
    const core = await Core.open({ stateDir: dir, kv: url });
    const notices = [];
    core.database.notices.listen((message) => notices.push(message));
    await new RecordCopy(core.state).load();
    await core.close();
    assert.deepEqual(recordsOf(core).install, damage ? {} : records.install);
    assert.match(notices.join(), damage ? /last-records\.json is (missing|damaged)/ : /^$/);
  }
  remove(`${top.path}/node/shared-store`);
  await assert.rejects(Core.open({ stateDir: `${top.path}/node` }), /belongs to a node of a shared store/);
});
