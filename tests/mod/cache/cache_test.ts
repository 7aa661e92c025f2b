import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { DownloadCache } from "../../../mod/cache/mod.ts";
import { readContent } from "../../../mod/content/mod.ts";
import { testWith } from "../../support/needs.ts";
import { tempDir } from "../../support/temp.ts";
import { quickStore } from "../pki/support.ts";
import { startHttps } from "../tls/support.ts";
import { until } from "../until.ts";
import { file, sha256, startOrigin, status } from "./support.ts";

const BODY = "0123456789".repeat(1000);
const OTHER = "abcdefghij".repeat(1000);
const text = (content) => new TextDecoder().decode(readContent(content));
const names = (dir) => [...Deno.readDirSync(dir.path)].map(({ name }) => name).sort();

/** Runs `body` with an origin that serves BODY, a cache in a new folder, and a clock that it can move. */
function cacheTest(name, options, body) {
  testWith([], name, async () => {
    using dir = tempDir();
    using origin = await startOrigin(file(BODY));
    const clock = { now: Date.now() };
    const open = (more) => DownloadCache.open(dir.path, { now: () => clock.now, ...options, ...more });
    await using cache = open();
    const url = `${origin.url}/file`;
    await body({ dir, origin, clock, cache, open, url, pinned: { url, sha256: sha256(BODY) } });
  });
}

cacheTest("many askers and a second cache on the folder share one download", {}, async (t) => {
  assert.equal(await t.cache.peek(t.pinned), undefined);
  const seen = [];
  const started = Promise.withResolvers();
  const all = await Promise.all([
    ...Array.from({ length: 50 }, () => t.cache.get(t.pinned)),
    t.cache.get(t.pinned, { onProgress: (progress) => started.resolve(seen.push(progress)) }),
    started.promise.then(() => t.open().get({ url: `${t.origin.url}/mirror`, sha256: sha256(BODY).toUpperCase() })),
  ]);
  for (const content of all) assert.equal(text(content), BODY);
  assert.deepEqual(seen.at(-1), { received: 10_000, total: 10_000 });
  t.clock.now += 1e9;
  assert.equal(text(await t.open().get(t.pinned)), BODY);
  assert.equal(text(await t.cache.peek(t.pinned)), BODY);
  assert.equal(t.origin.requests.length, 1);
});

cacheTest("bytes that fail their hash are never visible, from the origin or from the disk", {}, async (t) => {
  t.origin.handle = file(OTHER);
  await assert.rejects(t.cache.get(t.pinned), { kind: "mismatch", message: new RegExp(`is ${sha256(OTHER)}, not`) });
  assert.deepEqual(names(t.dir), []);
  t.origin.handle = file(BODY);
  t.clock.now += 31_000;
  const [{ path }] = (await t.cache.get(t.pinned)).extents;
  Deno.utimeSync(path, 1, 1);
  assert.equal(text(await t.cache.get(t.pinned)), BODY);
  assert.equal(t.origin.requests.length, 2, "a touched file is hashed again, not fetched again");
  Deno.writeTextFileSync(path, OTHER);
  assert.equal(await t.cache.peek(t.pinned), undefined);
  assert.equal(text(await t.cache.get(t.pinned)), BODY);
});

cacheTest("a broken connection is resumed with Range and If-Range", {}, async (t) => {
  t.origin.handle = file(BODY, { upTo: 4000, cut: true, etag: '"v1"' });
  assert.equal(text(await t.cache.get({ url: t.url })), BODY);
  const asked = t.origin.requests.map((request) => `${request.range} ${request["if-range"]}`);
  assert.deepEqual(asked, ["undefined undefined", 'bytes=4000- "v1"', 'bytes=8000- "v1"']);
});

for (const [what, left, pin] of [["whole", BODY, true], ["of an older version", OTHER.slice(0, 9000), false]]) {
  cacheTest(`a part that was left ${what} does not stop a download over a connection that breaks`, {}, async (t) => {
    const source = pin ? t.pinned : { url: t.url };
    t.origin.handle = file(pin ? BODY : OTHER, { upTo: 1000 });
    const onProgress = ({ received }) => received === 1000 && t.cache.close();
    await assert.rejects(t.cache.get(source, { onProgress }), { message: /closed/ });
    Deno.writeTextFileSync(`${t.dir.path}/${names(t.dir).find((name) => name.endsWith(".part"))}`, left);
    t.origin.handle = file(BODY, { upTo: 4000, cut: true });
    assert.equal(text(await t.open().get(source)), BODY);
  });
}

for (
  const [what, serving, pin] of [
    ["honours If-Range", {}, false],
    ["ignores If-Range", { ignoreIfRange: true }, false],
    ["gives no validator", { etag: "" }, false],
    ["gives no validator for a file with a hash", { etag: "" }, true],
  ]
) {
  cacheTest(`two versions are never spliced when the origin ${what}`, {}, async (t) => {
    const source = pin ? t.pinned : { url: t.url };
    t.origin.handle = file(OTHER, { ...serving, upTo: 4000 });
    const onProgress = ({ received }) => received === 4000 && t.cache.close();
    await assert.rejects(t.cache.get(source, { onProgress }), { kind: "unavailable", message: /closed/ });
    assert.equal(await t.cache.peek(source), undefined);
    t.origin.handle = file(BODY, serving);
    assert.equal(text(await t.open().get(source)), BODY);
  });
}

cacheTest("a download killed with SIGKILL shows nothing, and the process that waited finishes it", {}, async (t) => {
  let held;
  t.origin.handle = (request, response) => file(BODY, { upTo: 6000 })(request, held = response);
  const script = `import { DownloadCache } from "${import.meta.resolve("../../../mod/cache/mod.ts")}";
    const onProgress = ({ received }) => received === 6000 && console.log("stuck");
    await DownloadCache.open(Deno.args[0]).get({ url: Deno.args[1] }, { onProgress });`;
  const child = new Deno.Command(Deno.execPath(), { args: ["eval", script, t.dir.path, t.url], stdout: "piped" })
    .spawn();
  await child.stdout.getReader().read();
  // Progress of the other process's download shows that this cache has found the lock taken, and is waiting.
  const seen = [];
  const waiting = t.cache.get({ url: t.url }, { onProgress: ({ received }) => seen.push(received) });
  held.write(BODY.slice(6000, 7000));
  await until(() => seen.includes(7000));
  const whileHeld = [t.origin.requests.length, await t.cache.peek({ url: t.url })];
  child.kill("SIGKILL");
  await child.status;
  assert.deepEqual(whileHeld, [1, undefined]);
  assert.equal(text(await waiting), BODY);
  assert.equal(t.origin.requests[1].range, "bytes=7000-");
});

cacheTest(
  "a file without a hash is revalidated, replaced, served through an outage and dropped when gone",
  {},
  async (t) => {
    const stale = [];
    await using cache = t.open({ patienceMs: 200, onStale: (error) => stale.push(error.message) });
    const later = (handle) => {
      t.origin.handle = handle;
      t.clock.now += 61_000;
      return cache.get({ url: t.url });
    };
    const first = await cache.get({ url: t.url });
    await cache.get({ url: t.url });
    assert.equal(t.origin.requests.length, 1);
    assert.deepEqual(await later(file(BODY)), first);
    assert.ok(t.origin.requests[1]["if-none-match"]);
    assert.deepEqual(await later(file(BODY, { etag: "" })), first);
    assert.equal(text(await later(file(OTHER))), OTHER);
    assert.equal(text(await later(status(503))), OTHER);
    assert.equal(text(await cache.get({ url: t.url })), OTHER);
    assert.deepEqual([t.origin.requests.length, stale], [5, [`${t.url}: the origin answered 503`]]);
    await assert.rejects(later(status(404)), { kind: "not-found" });
    assert.deepEqual(names(t.dir), []);
    await later(file(BODY));
    assert.equal(text(await later(() => {})), BODY, "a silent origin does not hold up the copy");
  },
);

cacheTest("a 404 is remembered briefly; an outage, a stall and a dead port are not", { stallMs: 300 }, async (t) => {
  t.origin.handle = status(404);
  for (let i = 0; i < 3; i++) await assert.rejects(t.cache.get(t.pinned), { kind: "not-found" });
  assert.equal(t.origin.requests.length, 1);
  t.clock.now += 31_000;
  t.origin.handle = status(500);
  await assert.rejects(t.cache.get(t.pinned), { kind: "unavailable", message: /answered 500/ });
  t.origin.handle = (_, response) => response.writeHead(200).flushHeaders();
  await assert.rejects(t.cache.get(t.pinned), { kind: "unavailable", message: /sent nothing for 0.3 s/ });
  t.origin.stop();
  await assert.rejects(t.cache.get(t.pinned), { kind: "unavailable" });
});

cacheTest("size caps refuse a large file and evict the least recently used", { maxTotalBytes: 25_000 }, async (t) => {
  const [a, b, c, d] = ["a", "b", "c", "d"].map((name) => ({ url: `${t.origin.url}/${name}` }));
  for (const source of [a, b, a, c]) {
    await t.cache.get(source);
    // Uses are timed to the millisecond, so the next one must fall in a later millisecond.
    const usedBy = Date.now();
    await until(() => Date.now() > usedBy);
  }
  const present = () => Promise.all([a, b, c, d].map((source) => t.cache.peek(source).then(Boolean)));
  assert.deepEqual(await present(), [true, false, true, false]);
  t.origin.handle = file(BODY.repeat(3));
  await assert.rejects(t.cache.get(d), { kind: "too-large", message: /limit of 25000 bytes/ });
  t.origin.handle = (_, response) => response.write(BODY);
  await assert.rejects(t.open({ maxFileBytes: 4000 }).get(d), { kind: "too-large" });
  assert.deepEqual(await present(), [true, false, true, false]);
  assert.equal(names(t.dir).length, 4);
  t.origin.handle = file("");
  assert.equal((await t.open({ maxFiles: 1 }).get(d)).size, 0);
  assert.deepEqual(await present(), [false, false, false, true]);
});

cacheTest("no more downloads run at once than allowed", { maxDownloads: 2, trialMs: 600_000 }, async (t) => {
  const held = [];
  let finished = 0;
  t.origin.handle = (request, response) => held.push(() => response.end(request.url));
  const paths = ["/1", "/2", "/3", "/4", "/5"];
  const all = Promise.all(paths.map((path) => t.cache.get({ url: t.origin.url + path }).finally(() => finished++)));
  for (let left = paths.length; left > 0; left--) {
    const allowed = Math.min(2, left);
    await until(() => held.length >= allowed && finished === paths.length - left);
    // A download creates its .part file as it starts, so this also counts one whose request is still on its way.
    assert.equal(names(t.dir).filter((name) => name.endsWith(".part")).length, allowed);
    held.shift()();
  }
  assert.deepEqual((await all).map(text), paths);
});

cacheTest("credentials reach their origin, but no other origin, message or file", {}, async (t) => {
  using mirror = await startOrigin(file(BODY));
  const url = `${t.url.replace("//", "//user:s3cret%21@")}?token=s3cret`;
  t.origin.handle = status(302, { Location: `${mirror.url}/moved` });
  assert.equal(text(await t.cache.get({ url })), BODY);
  assert.equal(t.origin.requests[0].authorization, `Basic ${btoa("user:s3cret!")}`);
  assert.equal(mirror.requests[0].authorization, undefined);
  for (const name of names(t.dir)) assert.doesNotMatch(Deno.readTextFileSync(`${t.dir.path}/${name}`), /s3cret/);

  const fails = (url, cause) =>
    assert.rejects(t.cache.get({ url }), (error) => {
      assert.match(error.message, cause);
      assert.doesNotMatch(Deno.inspect(error), /s3cret/);
      return true;
    });
  t.origin.handle = status(302, { Location: `file://${t.dir.write("local", "x")}` });
  await fails(`${url}1`, /other than an HTTP URL/);
  t.origin.handle = status(302, { Location: "/again?s3cret" });
  await fails(`${url}2`, /more than 10 times/);
  t.origin.handle = (request) => request.socket.destroy();
  await fails(`${url}3`, /\/file\?\.\.\.: .*connection/);
  await fails("http://user:s3cret@[bad", /valid http/);
  await fails(`file://${t.dir.path}/local`, /valid http/);
  await assert.rejects(t.cache.get({ url, sha256: "../x" }), { kind: "invalid" });
});

cacheTest("a .gz file that its origin labels as encoded is kept as it is", {}, async (t) => {
  const packed = gzipSync(BODY);
  t.origin.handle = (_, response) => response.setHeader("Content-Encoding", "gzip").end(packed);
  assert.equal(sha256(readContent(await t.cache.get({ url: t.url }))), sha256(packed));
});

cacheTest("a private CA is trusted only when given, and a redirect to plain HTTP needs a hash", {}, async (t) => {
  using keys = tempDir();
  const store = quickStore(keys.path);
  const handler = (request, response) =>
    (request.url === "/" ? file(OTHER) : status(302, { Location: t.url }))(request, response);
  await using secure = await startHttps({ identity: await store.serverIdentity(["127.0.0.1"]) }, handler);
  await assert.rejects(t.cache.get({ url: secure.url }), { kind: "unavailable", message: /certificate/ });
  await using trusting = t.open({ ca: (await store.ca()).cert });
  assert.equal(text(await trusting.get({ url: secure.url })), OTHER);
  await assert.rejects(trusting.get({ url: `${secure.url}away` }), /redirected to unencrypted/);
  assert.equal(text(await trusting.get({ ...t.pinned, url: `${secure.url}away` })), BODY);
});

cacheTest("a folder that cannot be written is named", {}, async (t) => {
  const blocked = t.dir.write("blocked", "");
  await assert.rejects(DownloadCache.open(blocked).get(t.pinned), {
    kind: "storage",
    message: /cannot keep it in .*blocked/,
  });
});
