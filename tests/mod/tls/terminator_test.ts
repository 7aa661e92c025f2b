import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import net from "node:net";
import { Duplex } from "node:stream";
import { setImmediate } from "node:timers/promises";
import tls from "node:tls";
import { createTlsTerminator } from "../../../mod/tls/mod.ts";
import { suiteWarnings, wantedSuites } from "../../../mod/tls/suites.ts";
import { testWith } from "../../support/needs.ts";
import { tempDir } from "../../support/temp.ts";
import { quickStore, run } from "../pki/support.ts";
import { until } from "../until.ts";
import { startHttps } from "./support.ts";

const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

async function site() {
  const dir = tempDir();
  const store = quickStore(dir.path);
  const identity = await store.serverIdentity(["127.0.0.1"]);
  const curl = (...args) => run("curl", ["-sS", "--noproxy", "*", "--cacert", "ca.pem", ...args], { cwd: dir.path });
  return { ...dir, store, identity, curl };
}

const sClient = (server, ...args) => run("openssl", ["s_client", "-connect", `127.0.0.1:${server.port}`, ...args]);
const tls12 = (ciphers) => ["--tls-max", "1.2", "--ciphers", ciphers];

for (const [name, library] of [["OpenSSL", undefined], ["the fallback", "libabsent.so.3"]]) {
  testWith(["curl"], `${name} carries large bodies both ways, from a buffer that is reused`, async () => {
    using dir = await site();
    const data = randomBytes(3_000_017);
    dir.write("upload", data);
    await using server = await startHttps({ identity: dir.identity, library }, async (request, response) => {
      const hash = createHash("sha256");
      for await (const chunk of request) hash.update(chunk);
      response.writeHead(200, { "Content-Length": data.length, "X-Sum": hash.digest("hex") });
      const block = new Uint8Array(700_000);
      for (let at = 0; at < data.length; at += block.length) {
        const count = data.copy(block, 0, at);
        await new Promise((resolve) => response.write(block.subarray(0, count), resolve));
      }
      response.end();
    });
    for (const args of [["-H", "Connection: close"], ["--tls-max", "1.2"]]) {
      const { code, out } = await dir.curl(...args, "-T", "upload", "-D", "-", "-o", "got", server.url);
      assert.equal(code, 0, out);
      assert.ok(out.includes(`X-Sum: ${sha256(data)}`));
      assert.equal(sha256(Deno.readFileSync(`${dir.path}/got`)), sha256(data));
    }
    assert.deepEqual(server.failures, []);
  });

  testWith(["curl"], `${name} names the connection, and takes a new identity without a restart`, async () => {
    using dir = await site();
    await using server = await startHttps({ identity: await dir.store.serverIdentity(["192.0.2.1"]), library });
    assert.equal((await dir.curl(server.url)).code, 60);
    server.terminator.setIdentity(dir.identity);
    assert.match((await dir.curl(server.url)).out, new RegExp(`^TLSv1.3 TLS_AES_\\w+ 127.0.0.1 ${server.port}$`));
  });

  testWith(["openssl"], `${name} explains an unknown CA, no shared suite, silence and a hang-up`, async () => {
    using dir = await site();
    await using server = await startHttps({ identity: dir.identity, library, allowRsaKeyExchange: false });
    for (const version of ["-tls1_2", "-tls1_3"]) {
      await sClient(server, version, "-verify_return_error");
      const { peer, reason } = await server.nextFailure();
      assert.deepEqual([peer.remoteAddress, reason], ["127.0.0.1", "this machine does not trust our CA"]);
    }
    await sClient(server, "-tls1_2", "-cipher", "kRSA");
    assert.match((await server.nextFailure()).reason, /shares no cipher suite/);
    net.connect(server.port, "127.0.0.1").end(Uint8Array.of(22, 3, 1, 2)).on("error", () => {}).resume();
    assert.match((await server.nextFailure()).reason, /closed the connection in the middle/);
    assert.deepEqual(server.failures, []);

    await using impatient = await startHttps({ identity: dir.identity, library, handshakeTimeoutMs: 30 });
    await once(net.connect(impatient.port, "127.0.0.1").resume(), "close");
    assert.match((await impatient.nextFailure()).reason, /did not finish the handshake within 0.03 s/);
  });
}

testWith(["curl", "openssl"], "the server picks the best suite on offer, down to those of old iPXE", async () => {
  using dir = await site();
  await using server = await startHttps({ identity: dir.identity });
  for (
    const [args, chosen] of [
      [[], "TLSv1.3 TLS_AES_128_GCM_SHA256 "],
      [tls12("AES128-SHA:ECDHE-RSA-AES256-GCM-SHA384:ECDHE-RSA-AES128-GCM-SHA256"), "TLSv1.2 ECDHE-RSA-AES128-GCM-"],
      [tls12("AES128-GCM-SHA256:ECDHE-RSA-AES128-SHA"), "TLSv1.2 ECDHE-RSA-AES128-SHA "],
      [tls12("AES256-SHA"), "TLSv1.2 AES256-SHA "],
    ]
  ) assert.match((await dir.curl(...args, server.url)).out, new RegExp(`^${chosen}`));
  const { out } = await sClient(server, "-tls1_2", "-msg");
  assert.match(out, / 1 s:CN ?= ?Bootloom CA/, "the root is in the chain");
  assert.doesNotMatch(out, /CertificateRequest/);
});

testWith(["openssl"], "a client that asks for 512-byte fragments gets every byte", async () => {
  using dir = await site();
  const body = "0123456789".repeat(120_000);
  await using server = await startHttps({ identity: dir.identity }, (_, response) => response.end(body));
  const client =
    `openssl s_client -quiet -tls1_2 -cipher ECDHE-RSA-AES256-SHA384 -maxfraglen 512 -connect 127.0.0.1:$0`;
  const { code, out } = await run("sh", ["-c", `printf 'GET / HTTP/1.0\r\n\r\n' | ${client}`, String(server.port)]);
  assert.equal(code, 0, "the close was announced");
  assert.ok(out.includes(body));
});

testWith(["openssl"], "plain HTTP, noise, old TLS, a wrong clock and an empty connection are told apart", async () => {
  using dir = await site();
  await using server = await startHttps({ identity: dir.identity });
  const send = (text) => net.connect(server.port, "127.0.0.1").end(text).on("error", () => {}).resume();
  const trusting = ["-CAfile", `${dir.path}/ca.pem`, "-verify_return_error"];
  for (
    const [act, reason] of [
      [() => send("GET / HTTP/1.1\r\n\r\n"), /plain HTTP to the HTTPS port/],
      [() => send("SSH-2.0-client\r\n"), /something other than TLS/],
      [() => send(""), /without starting a handshake/],
      [() => sClient(server, "-tls1_1", "-cipher", "ALL:@SECLEVEL=0"), /older than 1.2/],
      [() => sClient(server, ...trusting, "-attime", "2300000000"), /clock our certificate has expired/],
      [() => sClient(server, ...trusting, "-verify_ip", "192.0.2.1"), /lacks the URL's host/],
    ]
  ) {
    await act();
    assert.match((await server.nextFailure()).reason, reason);
  }
});

testWith(["curl"], "a client that stops reading holds the writer back until the idle time-out closes it", async () => {
  using dir = await site();
  let sent = 0;
  const stopped = Promise.withResolvers();
  await using server = await startHttps({ identity: dir.identity }, async (_, response) => {
    const block = new Uint8Array(1 << 19);
    const next = () => sent === 0 ? block.subarray(0, 1000) : block;
    response.on("close", stopped.resolve);
    while (sent < 256 && !(await new Promise((resolve) => response.write(next(), resolve)))) {
      // Start the idle timer only after the first block, or a busy machine's slow start could trigger it.
      if (sent++ === 0) response.setTimeout(100);
    }
  });
  // Nobody reads this program's output, so it soon stops reading too.
  const args = ["-sk", "--noproxy", "*", server.url];
  const client = new Deno.Command("curl", { args, stdout: "piped" }).spawn();
  await stopped.promise;
  await client.output();
  assert.ok(sent > 0 && sent < 128, `${sent} blocks`);
});

testWith([], "closing drops handshakes quietly and lets secure connections finish", async () => {
  using dir = await site();
  await using server = await startHttps({ identity: dir.identity });
  const secure = tls.connect({ port: server.port, host: "127.0.0.1", rejectUnauthorized: false });
  await once(server.web, "connection");
  const unfinished = net.connect(server.port, "127.0.0.1").resume();
  await until(() => server.sockets.size >= 2);
  server.terminator.close();
  await once(unfinished, "close");
  secure.write("GET / HTTP/1.0\r\n\r\n");
  assert.match((await secure.toArray()).join(""), /^HTTP\/1.1 200/);
  assert.deepEqual(server.failures, []);
});

testWith(["curl"], "an unusable identity is refused, and the old one stays", async () => {
  using dir = await site();
  await using server = await startHttps({ identity: dir.identity });
  const { key } = await dir.store.ca();
  assert.throws(() => server.terminator.setIdentity({ ...dir.identity, key }), /private key: key values mismatch/);
  assert.throws(() => createTlsTerminator({ identity: { cert: "", key } }), /cannot use certificate 1/);
  assert.equal((await dir.curl(server.url)).code, 0);
});

testWith([], "warnings name the machines that a library's gaps shut out", async () => {
  using dir = await site();
  const [fallback] = createTlsTerminator({ identity: dir.identity, library: "libabsent.so.3" }).warnings;
  assert.match(fallback, /UEFI firmware without elliptic curves.*will fail.*libabsent/);
  const without = (pattern, rsa) =>
    suiteWarnings(wantedSuites(rsa).filter((suite) => !pattern.test(suite)), rsa).join();
  assert.equal(without(/^$/, true) + without(/^$/, false), "");
  assert.match(without(/^DHE/, true), /without forward secrecy/);
  assert.match(without(/^DHE/, false), /forbidden.*will fail/);
  assert.match(without(/^AES/, true), /iPXE before late 2022/);
});

testWith([], "a hang-up after our certificate, which is how firmware refuses one, points at the CA", async () => {
  using dir = await site();
  await using server = await startHttps({ identity: dir.identity });
  const hello = Promise.withResolvers();
  const recorder = net.createServer((socket) => socket.once("data", hello.resolve).end());
  await once(recorder.listen(0, "127.0.0.1"), "listening");
  tls.connect({ port: recorder.address().port, host: "127.0.0.1" }).on("error", () => {});
  const socket = net.connect(server.port, "127.0.0.1").once("data", () => socket.destroy());
  socket.write(await hello.promise);
  recorder.close();
  assert.match((await server.nextFailure()).reason, /hung up on seeing our certificate.*does not trust our CA/);
});

testWith([], "a crowd of handshakes is answered in slices, with other work in between", async () => {
  using dir = await site();
  const wire = () => {
    const socket = new Duplex({ read() {}, write: (bytes, _, done) => (socket.emit("sent", bytes), done()) });
    return Object.assign(socket, { setNoDelay: () => socket });
  };
  const listener = net.createServer().listen(0, "127.0.0.1");
  await once(listener, "listening");
  const client = tls.connect({ host: "127.0.0.1", port: listener.address().port }).on("error", () => {});
  const [accepted] = await once(listener, "connection");
  const [hello] = await once(accepted, "data");
  for (const socket of [client, accepted]) socket.destroy();
  listener.close();

  const terminator = createTlsTerminator({ identity: dir.identity });
  const rounds = [];
  let round = 0;
  for (let count = 0; count < 20; count++) {
    const socket = wire().once("sent", () => {
      rounds.push(round);
      // So that a few handshakes fill a slice on any processor.
      for (const end = performance.now() + 4; performance.now() < end;);
    });
    terminator.accept(socket, () => {});
    socket.push(hello);
  }
  for (; rounds.length < 20 && round < 100_000; round++) await setImmediate();
  terminator.close();
  assert.ok(rounds.length === 20 && new Set(rounds).size >= 5, rounds.join());
});
