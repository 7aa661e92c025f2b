import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import { fileURLToPath } from "node:url";
import { quickStore, run } from "../mod/pki/support.ts";
import { testWith } from "../support/needs.ts";
import { tempDir } from "../support/temp.ts";

// Some systems' own OpenSSL is built without DHE, so these tests use Debian's.
const STOCK = fileURLToPath(new URL(`../../.cache/debs/libssl3/usr/lib/${Deno.build.arch}-linux-gnu`, import.meta.url));

async function spawnServer(env = {}) {
  using dir = tempDir();
  await quickStore(dir.path).serverIdentity(["127.0.0.1"]);
  const args = ["run", "-A", "--v8-flags=--expose-gc", import.meta.resolve("./tls_server.ts"), dir.path];
  const child = new Deno.Command(Deno.execPath(), { args, env, stdout: "piped" }).spawn();
  const { value } = await child.stdout.getReader().read();
  return { ...JSON.parse(new TextDecoder().decode(value)), [Symbol.asyncDispose]: () => child[Symbol.asyncDispose]() };
}

testWith([`${STOCK}/libssl.so.3`, "openssl"], "without curves a client gets DHE on ffdhe3072, not RSA", async () => {
  const env = { LD_LIBRARY_PATH: STOCK };
  await using server = await spawnServer(env);
  const { port, warnings } = server;
  assert.deepEqual(warnings, []);
  const offer = async (ciphers) =>
    (await run("openssl", ["s_client", "-connect", `127.0.0.1:${port}`, "-tls1_2", "-msg", "-cipher", ciphers], {
      env,
    })).out;

  const dhe = await offer("AES128-GCM-SHA256:DHE-RSA-AES256-GCM-SHA384:DHE-RSA-AES128-GCM-SHA256");
  assert.match(dhe, /Cipher is DHE-RSA-AES128-GCM-SHA256/);
  // The length of the prime, and its first bytes in RFC 7919.
  assert.match(dhe.replace(/\s/g, ""), /ServerKeyExchange0c.{6}0180f{16}adf85458a2bb4a9a/);
  assert.match(await offer("DHE-RSA-AES128-GCM-SHA256:ECDHE-RSA-AES256-SHA"), /Cipher is ECDHE-RSA-AES256-SHA/);
  assert.match(await offer("AES128-GCM-SHA256:DHE-RSA-AES128-SHA"), /Cipher is DHE-RSA-AES128-SHA/);
});

testWith([], "native memory does not grow over 10,000 connections, whole, cut and failed", async () => {
  await using server = await spawnServer();
  const target = { port: server.port, host: "127.0.0.1" };
  const get = (path, maxVersion) =>
    new Promise((resolve) => {
      const chunks = [];
      const socket = tls.connect({ ...target, maxVersion, rejectUnauthorized: false }).setNoDelay(true);
      socket.on("data", (chunk) => chunks.push(chunk)).on("error", () => {}).on("close", () => resolve(chunks));
      socket.write(`GET ${path} HTTP/1.0\r\n\r\n`);
    });
  const fail = (start) => once(net.connect(target).end(start).resume(), "close");
  const connect = async (count) => {
    for (let done = 0; done < count; done += 10) {
      await Promise.all([
        ...["TLSv1.2", "TLSv1.3"].flatMap((version) => ["/", "/", "/cut"].map((path) => get(path, version))),
        get(done % 100 === 0 ? "/renew" : "/"),
        fail("GET / HTTP/1.1\r\n\r\n"),
        fail(Uint8Array.of(22, 3, 1, 2)),
        fail(""),
      ]);
    }
    return JSON.parse((await get("/measure")).join("").split("\r\n\r\n")[1]);
  };
  const rounds = [await connect(500)];
  while (rounds.length <= 10) rounds.push(await connect(1000));
  assert.deepEqual(rounds.at(-1).counts, { served: 5250, cut: 2100, failed: 3150 });
  // Pools and the runtime's caches grow by a step now and then, whereas a leak adds to every round.
  const growth = rounds.slice(1).map(({ heap }, index) => heap - rounds[index].heap);
  const median = growth.toSorted((a, b) => a - b)[5];
  assert.ok(median < 200_000, `bytes gained by each 1,000 connections: ${growth.join(", ")}`);
});
