// How downloads share the cache's connections and its space.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { DownloadCache } from "../../../mod/cache/mod.ts";
import { Schedule } from "../../../mod/cache/schedule.ts";
import { tempDir } from "../../support/temp.ts";
import { until } from "../until.ts";
import { file, sha256, startOrigin } from "./support.ts";

const bodyOf = (name) => name.padEnd(10_000, ".");

/** The origin serves 10,000 bytes for each path, unless `routes` has a handler for the path's first part. */
function sharingTest(name, options, body) {
  Deno.test(name, async () => {
    using dir = tempDir();
    const routes = {};
    using origin = await startOrigin((request, response) =>
      (routes[request.url.split("/")[1]] ?? file(bodyOf(request.url.slice(1))))(request, response)
    );
    const clock = { now: Date.now() };
    await using cache = DownloadCache.open(dir.path, { now: () => clock.now, ...options });
    const at = (name) => ({ url: `${origin.url}/${name}`, sha256: sha256(bodyOf(name)) });
    const held = async (...names) => {
      const found = await Promise.all(names.map((name) => cache.peek(at(name))));
      return names.filter((_, place) => found[place]);
    };
    await body({ dir, origin, routes, clock, cache, at, held });
  });
}

const stalls = (headers) => (_, response) => response.writeHead(200, headers).write("x");
const slowOnes = (t, count) => Array.from({ length: count }, (_, n) => t.at(`slow/${n}`));

sharingTest(
  "a wanted file goes ahead of prefetches, even from the back of their queue",
  { maxDownloads: 4 },
  async (t) => {
    t.routes.slow = stalls({ "Content-Length": 900e6 });
    t.cache.prefetch([...slowOnes(t, 2000), t.at("kernel")], () => {});
    await until(() => t.origin.requests.length === 2);
    assert.equal((await t.cache.get(t.at("kernel"))).size, 10_000);
    assert.deepEqual(t.origin.requests.map(({ path }) => path).sort(), ["/kernel", "/slow/0", "/slow/1"]);
  },
);

for (
  const [what, slow] of [["are large", stalls({ "Content-Length": 900e6 })], ["have no size", stalls()], [
    "never answer",
    () => {},
  ]]
) {
  const options = { maxDownloads: 4, trialMs: 20, stallMs: 600_000 };
  sharingTest(`a small file passes wanted downloads from its origin that ${what}`, options, async (t) => {
    t.routes.slow = slow;
    for (const source of slowOnes(t, 8)) t.cache.get(source).catch(() => {});
    await until(() => t.origin.requests.length >= 4);
    // Its answer takes longer than a first trial.
    t.routes.kernel = (...args) => sleep(50).then(() => file(bodyOf("kernel"))(...args));
    let size;
    t.cache.get(t.at("kernel")).then((content) => size = content.size, () => {});
    assert.equal(await until(() => size), 10_000);
  });
}

Deno.test("interrupted downloads all finish, a prefetch gives way, and the connections stay bounded", async () => {
  const schedule = new Schedule(4, 600_000);
  const running = new Map();
  const starts = [];
  const run = (name, job) =>
    schedule.run(job, (signal) =>
      new Promise((resolve, reject) => {
        starts.push(name);
        assert.ok(running.set(name, resolve).size <= 4);
        signal.onabort = reject;
        signal.throwIfAborted();
      }).finally(() => running.delete(name)));
  const all = [
    run("ahead", { isWanted: false }),
    ...[1, 2, 3, 4].map((n) => run(n, { isWanted: true, size: n * 1e9 })),
  ];
  await until(() => running.has(4) && running.has(3) && !running.has("ahead"));
  let isDone = false;
  Promise.all(all).then(() => isDone = true);
  await until(() => isDone || void running.values().next().value?.());
  assert.deepEqual(starts, ["ahead", 1, 2, 3, 4, 3, "ahead"]);
});

const FULL = { maxTotalBytes: 35_000 };

async function fill(t) {
  for (const name of ["a", "b", "c"]) await t.cache.get(t.at(name));
  t.clock.now += 60_000;
}

sharingTest("files are evicted as bytes arrive, and not for a size that is announced", FULL, async (t) => {
  await fill(t);
  let [reply, received] = [];
  t.routes.huge = (_, response) => (reply = response).writeHead(200, { "Content-Length": 35_000 }).write("x");
  t.cache.get(t.at("huge"), { onProgress: (progress) => received = progress.received }).catch(() => {});
  const files = () => [...Deno.readDirSync(t.dir.path)].filter(({ name }) => name.endsWith(".json")).length;
  await until(() => received === 1);
  assert.equal(files(), 3);
  reply.write("x".repeat(9999));
  await until(() => received === 10_000);
  assert.deepEqual(await t.held("a", "b", "c"), ["b", "c"]);
});

sharingTest("a kept file is evicted last, and never for a download that fails", FULL, async (t) => {
  await t.cache.keep(["a", "b", "wrong", "cut"].map(t.at));
  await fill(t);
  t.routes.wrong = file("x".repeat(30_000));
  t.routes.cut = (_, response) => response.writeHead(200).write("x".repeat(30_000), () => response.socket.end());
  t.routes.endless = (_, response) => response.write("x".repeat(40_000));
  for (const [name, kind] of [["wrong", "mismatch"], ["cut", "unavailable"], ["endless", "too-large"]]) {
    await assert.rejects(t.cache.get(t.at(name)), { kind });
    assert.deepEqual(await t.held("a", "b", "c"), ["a", "b"]);
    assert.equal([...Deno.readDirSync(t.dir.path)].length, 4, "what it left does not fit, and is gone");
  }
  for (const name of ["d", "e"]) await t.cache.get(t.at(name));
  assert.deepEqual(await t.held("a", "b", "d", "e"), ["a", "b", "e"]);
  t.routes.large = file("x".repeat(20_000));
  await t.cache.get({ url: t.at("large").url });
  assert.equal((await t.held("a", "b", "e")).length, 1, "a good file that needs the room gets it");
});

sharingTest("a download makes no blocking call, and no more calls in a fuller cache", { maxFiles: 300 }, async (t) => {
  const callsOf = async (name) => {
    const calls = [];
    using stack = new DisposableStack();
    for (const call of ["stat", "readDir", "open", ...Object.keys(Deno).filter((key) => key.endsWith("Sync"))]) {
      const real = Deno[call];
      stack.defer(() => Deno[call] = real);
      Deno[call] = (...args) => (calls.push(call), real(...args));
    }
    await t.cache.get(t.at(name));
    await t.cache.get(t.at(name));
    return calls;
  };
  for (let n = 0; n < 400; n++) t.dir.write(`url-${sha256(`${n}`)}`, "x");
  await t.cache.get(t.at("first"));
  await t.cache.settle();
  const calls = await callsOf("second");
  assert.ok(calls.length < 15 && calls.every((call) => call === "stat" || call === "open"), calls.join());
  assert.equal([...Deno.readDirSync(t.dir.path)].filter(({ name }) => !name.endsWith(".json")).length, 300);
});
