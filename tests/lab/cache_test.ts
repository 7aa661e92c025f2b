import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { DownloadCache } from "../../mod/cache/mod.ts";
import { readContent } from "../../mod/content/mod.ts";
import { file, sha256, startOrigin } from "../mod/cache/support.ts";
import { testWith } from "../support/needs.ts";
import { tempDir } from "../support/temp.ts";

const ROUNDS = 20 * Number(Deno.env.get("FUZZ") ?? 1);

testWith([], "property: two processes killed while they download and evict leave no partial file in view", async () => {
  using dir = tempDir();
  const bodies = Array.from({ length: 4 }, () => randomBytes(2_000_000));
  const sums = bodies.map(sha256);
  const handlers = bodies.map((body) => file(body, { upTo: 800_000, cut: true }));
  using origin = await startOrigin((request, response) => handlers[Number(request.url.slice(1))](request, response));
  const sources = sums.map((sum, index) => ({ url: `${origin.url}/${index}`, sha256: index % 2 ? sum : undefined }));
  // Room for three of the four, so the downloads never stop.
  const options = { maxTotalBytes: 6_500_000 };
  const script = `import { DownloadCache } from "${import.meta.resolve("../../mod/cache/mod.ts")}";
    const [dir, options, sources] = JSON.parse(Deno.args[0]);
    const cache = DownloadCache.open(dir, options);
    console.log("started");
    for (let i = 0; performance.now() < 30_000; i++) await cache.get(sources[i % sources.length]).catch(() => {});`;
  const killAfter = async (milliseconds, order) => {
    const args = ["eval", script, JSON.stringify([dir.path, options, order])];
    const child = new Deno.Command(Deno.execPath(), { args, stdout: "piped" }).spawn();
    await child.stdout.getReader().read();
    await sleep(milliseconds);
    child.kill("SIGKILL");
    await child.status;
  };

  await using cache = DownloadCache.open(dir.path, options);
  let seen = 0;
  for (
    const [first, second] of fc.sample(fc.tuple(fc.nat(300), fc.nat(300)), { seed: 9, numRuns: ROUNDS, unbiased: true })
  ) {
    await Promise.all([killAfter(first, sources), killAfter(second, sources.toReversed())]);
    for (const [index, source] of sources.entries()) {
      const content = await cache.peek(source);
      if (content) assert.equal(sha256(readContent(content)), sums[index]);
      if (content) seen++;
    }
  }
  assert.ok(seen > 0);
  for (const [index, source] of sources.entries()) {
    assert.equal(sha256(readContent(await cache.get(source))), sums[index]);
  }
});
