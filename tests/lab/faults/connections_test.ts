// The limits on HTTP and HTTPS connections, on loopback and made small enough to reach quickly.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { connect } from "node:net";
import { FileTree } from "../../../boot/serve/files/tree.ts";
import { HTTP_LIMITS } from "../../../boot/serve/http/connections.ts";
import { WebServer } from "../../../boot/serve/http/server.ts";
import { Core } from "../../../boot/state/core.ts";
import { testWith } from "../../support/needs.ts";
import { tempDir } from "../../support/temp.ts";
import { get, seededBytes, startDownload } from "./clients.ts";
import { eventually } from "./support.ts";

const HERE = "127.0.0.1";
const SMALL = seededBytes("small", 100_000);

async function startWeb(limits) {
  const dir = tempDir({ "files/small": SMALL, "files/large": new Uint8Array(32 << 20) });
  const probes = [0, 0].map((port) => Deno.listen({ hostname: HERE, port }));
  const ports = { http: probes[0].addr.port, https: probes[1].addr.port };
  for (const probe of probes) probe.close();
  const core = await Core.open({ stateDir: `${dir.path}/state`, ports });
  await core.fleets.commit({ fleet: {}, texts: {}, base: dir.path, sources: [] }, { actor: "test", note: "" });
  await core.load();
  const web = new WebServer(core, new FileTree(core), () => [HERE], { ...HTTP_LIMITS, ...limits });
  const servers = await Promise.all(["http", "https"].map((transport) => web.listen(transport, "lo", HERE)));
  let handled = 0;
  // This listener runs after the server's own, which admits or refuses the connection.
  for (const { server } of servers) server.on("connection", () => handled++);
  return {
    ports,
    web,
    handled: () => handled,
    refusals: () => core.events.recent().filter(({ outcome }) => outcome === "refused").length,
    said: (pattern) => core.events.recent().some(({ message }) => pattern.test(message)),
    ca: () => web.tls.refresh().then(() => Deno.readTextFileSync(`${dir.path}/state/keys/ca.pem`)),
    async [Symbol.asyncDispose]() {
      for (const server of servers) server.close();
      await web.close(0);
      await core.close();
      dir[Symbol.dispose]();
    },
  };
}

testWith([], "slow and idle connections are closed, and others are not", async (t) => {
  await using server = await startWeb({ requestMs: 1500, idleMs: 1500 });
  const ca = await server.ca();

  /** Sends `first`, then `drip` five times a second, and gives everything received until the server closed. */
  const talk = async (scheme, first, drip = "") => {
    const plain = await Deno.connect({ hostname: HERE, port: server.ports[scheme] });
    const connection = scheme === "https" ? await Deno.startTls(plain, { hostname: HERE, caCerts: [ca] }) : plain;
    await connection.handshake?.();
    const send = (text) => text && connection.write(Buffer.from(text)).catch(() => {});
    await send(first);
    const parts = [];
    let isClosed = false;
    connection.readable.pipeTo(new WritableStream({ write: (part) => void parts.push(part) })).catch(() => {})
      .then(() => isClosed = true);
    const timer = setInterval(send, 200, drip);
    await eventually("the connection's end", () => isClosed, 15_000).finally(() => clearInterval(timer));
    return Buffer.concat(parts).toString("latin1");
  };
  const request = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;
  const replies = (text) => text.match(/HTTP\/1\.1 \d+/g)?.map((line) => Number(line.slice(9))) ?? [];

  for (const scheme of ["http", "https"]) {
    await t.step(`${scheme}: silence, slow headers, a slow body, and a connection left open`, async () => {
      const texts = await Promise.all([
        talk(scheme, ""),
        talk(scheme, "GET /healthz HTTP/1.1\r\nSlow: ", "a"),
        talk(scheme, "POST /static/small HTTP/1.1\r\nContent-Length: 5000\r\n\r\n", "a"),
        talk(scheme, request("/healthz")),
        talk(scheme, `${request("/healthz")}GET /healthz HTTP/1.1\r\nSlow: `, "a"),
      ]);
      assert.deepEqual(texts.map(replies), [[], [], [], [200], [200]]);
      assert.ok(server.said(/no whole request in 1\.5 s/));
    });

    await t.step(`${scheme}: requests that are too large, and pipelined requests`, async () => {
      const texts = await Promise.all([
        talk(scheme, `GET /healthz HTTP/1.1\r\nA: ${"a".repeat(HTTP_LIMITS.headerBytes)}\r\n\r\n`),
        talk(scheme, "POST /static/small HTTP/1.1\r\nContent-Length: 65537\r\n\r\n"),
        talk(scheme, request("/static/small").repeat(10)),
        talk(scheme, request("/static/large").repeat(HTTP_LIMITS.pipelined + 1)),
      ]);
      assert.ok(texts.slice(0, 2).every((text) => replies(text).every((status) => status === 400)));
      assert.ok(server.said(/malformed request/) && server.said(/body has at most 65536 bytes/));
      assert.equal(texts[2].split(SMALL.toString("latin1")).length, 11);
      assert.ok(replies(texts[3]).length <= 1 && server.said(/more than 64 requests ahead/));
    });

    await t.step(`${scheme}: a client that stops reading loses its transfer`, async () => {
      const rest = await startDownload(`${scheme}://${HERE}:${server.ports[scheme]}/static/large`, ca);
      assert.equal(server.web.app.transfers.size, 1);
      await eventually("the transfer's end", () => server.web.app.transfers.size === 0, 15_000);
      await assert.rejects(rest, /ended short/);
    });
  }
});

testWith(["curl"], "a download may take longer than a request may", async () => {
  await using server = await startWeb({ requestMs: 500 });
  const url = `http://${HERE}:${server.ports.http}/static/large`;
  const args = ["-sS", "--noproxy", "*", "--limit-rate", "16M", "-o", "/dev/null", "-w", "%{size_download}", url];
  const { stdout } = await new Deno.Command("curl", { args }).output();
  assert.equal(Number(Buffer.from(stdout)), 32 << 20);
});

testWith([], "one address has a share of the connections, and a full server makes room for another", async () => {
  await using server = await startWeb({ connections: 20, connectionsPerAddress: 10 });
  const held = new Set();
  const hold = (localAddress) =>
    new Promise((resolve) => {
      const socket = connect({ host: HERE, port: server.ports.http, localAddress }, resolve).on("error", () => {});
      held.add(socket.resume().on("close", () => held.delete(socket)));
    });
  for (let count = 0; count < 15; count++) await hold("127.0.0.2");
  await eventually("five refusals", () => held.size === 10);
  assert.ok(server.said(/limit of 10 connections from one address/));
  for (let count = 0; count < 10; count++) await hold("127.0.0.3");
  await eventually("the server to have seen every connection", () => server.handled() === 25);
  assert.deepEqual([server.refusals(), held.size], [5, 20]);
  assert.ok((await get("127.0.0.4", `http://${HERE}:${server.ports.http}/static/small`)).body.equals(SMALL));
  await eventually("one to have made room", () => held.size === 19);
  for (const socket of held) socket.destroy();
});
