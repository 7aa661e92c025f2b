// What a client sees, whichever engine sends.
import assert from "node:assert/strict";
import { bytesContent, fileContent, joinContent, sliceContent } from "../../../mod/content/mod.ts";
import { WorkerEngine } from "../../../mod/tftp/mod.ts";
import { tempDir } from "../../support/temp.ts";
import { until } from "../until.ts";
import { latin1, noise, serve } from "./peer.ts";

const FILE = noise(1300);

const CASES = {
  async "a plain read, of any length, is reported with its context"(start) {
    for (const size of [0, 511, 512, 1300]) {
      await using s = start({ a: noise(size) });
      const peer = s.peer();
      await peer.request("a");
      assert.deepEqual(await peer.drain(), noise(size));
      const { outcome, name, sent, context } = await s.event();
      assert.deepEqual([outcome, name, sent, context], ["done", "a", size, "why"]);
    }
  },

  async "UEFI's size probe is not a failure, and its second request gets no tsize"(start) {
    await using s = start({ a: FILE });
    const peer = s.peer();
    await peer.request("a", "tsize 0 blksize 1468 windowsize 4");
    await peer.expect("OACK tsize 1300 blksize 1468 windowsize 4");
    await peer.send([0, 5, 0, 8, 0]);
    await peer.request("a", "blksize 1468 windowsize 4");
    await peer.expect("OACK blksize 1468 windowsize 4");
    await peer.ack(0);
    assert.deepEqual(await peer.drain({ blockSize: 1468 }), FILE);
    await s.event(1);
    assert.deepEqual(s.events.map((event) => event.outcome).sort(), ["done", "probe"]);
  },

  async "windows run on across extents of memory and file"(start) {
    const whole = noise(300_003);
    using dir = tempDir({ a: whole });
    const parts = [
      bytesContent(whole.subarray(0, 77)),
      sliceContent(fileContent(`${dir.path}/a`), 77, whole.length - 77),
    ];
    await using s = start({ a: { content: joinContent(parts) } });
    for (const [blockSize, window] of [[1468, 4], [1468, 48], [40_000, 2]]) {
      const peer = s.peer();
      await peer.request("a", `blksize ${blockSize} windowsize ${window}`);
      await peer.expect(`OACK blksize ${blockSize} windowsize ${window}`);
      await peer.ack(0);
      assert.deepEqual(await peer.drain({ blockSize, window }), whole);
    }
  },

  async "the resolver can narrow the window and the block size"(start) {
    const content = bytesContent(noise(2800));
    await using s = start({ a: { content, maxWindow: 1, maxBlockSize: 1400, avoidEmptyLastBlock: true } });
    const peer = s.peer();
    await peer.request("a", "blksize 1464 tsize 0 windowsize 16");
    await peer.expect("OACK blksize 1399 tsize 2800 windowsize 1");
  },

  async "netascii converts line ends across blocks"(start) {
    await using s = start({ a: latin1("1234567\n\r".repeat(200)) });
    const peer = s.peer();
    await peer.request("a", "", { mode: "netascii" });
    assert.deepEqual(await peer.drain(), latin1("1234567\r\n\r\0".repeat(200)));
  },

  async "a withheld ACK draws the same bytes, a bounded number of times"(start) {
    await using s = start({ a: FILE }, { timeoutMs: 10, retries: 2 });
    const peer = s.peer();
    await peer.request("a");
    await until(() => peer.inbox[0]);
    for (let n = 0; n < 3; n++) assert.deepEqual((await peer.expect("DATA 1")).data, FILE.subarray(0, 512));
    assert.equal((await s.event()).outcome, "timeout");
    assert.deepEqual(peer.inbox, []);
  },

  async "a repeated request or ACK starts nothing, and a stranger disturbs nothing"(start) {
    await using s = start({ a: FILE });
    const [peer, stranger, marker] = [s.peer(), s.peer(), s.peer()];
    await peer.request("a");
    const { from } = await peer.expect("DATA 1");
    await peer.ack(1);
    await peer.expect("DATA 2");
    await peer.request("a");
    await peer.ack(1);
    await stranger.send([0, 5, 0, 0, 0], from);
    // The engine handles repeats and cancellations in order, so it has seen the repeat once this transfer has ended.
    await marker.request("a");
    await marker.next();
    await marker.request("absent");
    await until(() => s.events.some(({ outcome }) => outcome === "aborted"));
    await peer.ack(2);
    await peer.expect("DATA 3");
    assert.equal(s.requests.filter(({ port }) => port === peer.socket.addr.port).length, 1);
  },

  async "a request repeated because the answer was lost is answered from the same port"(start) {
    // With this time-out, only a repeated request can cause a second OACK.
    await using s = start({ a: FILE }, { timeoutMs: 600_000 });
    const peer = s.peer();
    await peer.request("a", "tsize 0");
    const { from } = await peer.expect("OACK tsize 1300");
    await peer.requestUntil(() => peer.inbox[0], "a", "tsize 0");
    assert.deepEqual((await peer.expect("OACK tsize 1300")).from, from);
  },

  async "a client that left a transfer halfway starts afresh by asking again"(start) {
    await using s = start({ a: FILE }, { timeoutMs: 100, retries: 50 });
    const peer = s.peer();
    await peer.request("a");
    await peer.expect("DATA 1");
    await peer.ack(1);
    await peer.expect("DATA 2");
    await peer.requestUntil(() => s.requests[1], "a");
    assert.equal((await s.event()).reason, "the client made a new request instead");
    assert.equal(s.requests.length, 2);
  },

  async "one port can read the same file twice in a row"(start) {
    await using s = start({ a: FILE });
    const peer = s.peer();
    for (let n = 0; n < 5; n++) {
      await peer.request("a");
      assert.deepEqual(await peer.drain(), FILE);
    }
    await s.event(4);
    assert.deepEqual(s.events.map((event) => event.outcome), Array(5).fill("done"));
  },

  async "replies come from the address that was asked"(start, { singlePort }) {
    await using s = start({ a: FILE });
    const peer = s.peer("127.0.0.5", "127.0.0.9");
    await peer.request("b");
    assert.equal((await peer.expect("ERROR 1 no such file")).from.hostname, "127.0.0.9");
    await peer.request("a");
    const { from } = await peer.expect("DATA 1");
    assert.deepEqual([from.hostname, from.port === s.server.port], ["127.0.0.9", Boolean(singlePort)]);
    assert.deepEqual([s.requests[1].address, s.requests[1].localAddress], ["127.0.0.5", "127.0.0.9"]);
  },

  async "a client's abort is reported as printable text"(start) {
    await using s = start({ a: FILE });
    const peer = s.peer();
    await peer.request("a");
    await peer.next();
    await peer.send([0, 5, 0, 3, ...latin1("no\nroom\0")]);
    assert.equal((await s.event()).reason, "aborted by the client with error 3: no\\x0aroom");
  },

  async "a file renamed over is finished, and one rewritten ends with an error"(start) {
    using dir = tempDir({ a: FILE, b: FILE, next: "new" });
    await using s = start({
      a: { content: fileContent(`${dir.path}/a`) },
      b: { content: fileContent(`${dir.path}/b`) },
    });
    const [a, b] = [s.peer(), s.peer()];
    await Promise.all([a.request("a"), b.request("b"), a.next(), b.next()]);
    Deno.renameSync(`${dir.path}/next`, `${dir.path}/a`);
    dir.write("b", noise(2000));
    await Promise.all([b.ack(1), a.ack(1)]);
    await b.expect("ERROR 0 the file changed or cannot be read");
    assert.deepEqual(await a.drain({ first: 2 }), FILE.subarray(512));
    assert.match((await until(() => s.events.find(({ name }) => name === "b"))).reason, /changed while it was being/);
    await b.request("b");
    assert.match((await b.next()).line, /^ERROR 0 (the server cannot serve this request|the file changed)/);
  },

  async "past a limit the refusal is at once"(start) {
    await using s = start({ a: FILE }, { limits: { perClient: 1, transfers: 2 } });
    const cases = [["127.0.0.2", "DATA 1"], ["127.0.0.2"], ["127.0.0.3", "DATA 1"], ["127.0.0.4"]];
    for (const [address, answer] of cases) {
      const peer = s.peer(address);
      await peer.request("a");
      await peer.expect(answer ?? "ERROR 0 the server is busy");
      if (!answer) continue;
      await peer.ack(1);
      await until(() => s.server.transfers().every(({ sent }) => sent === 512));
    }
    assert.deepEqual(s.events.map(({ outcome, reason }) => `${outcome}: ${reason}`), [
      "limit: the limit of 1 transfers for one client is reached",
      "limit: the limit of 2 transfers is reached",
    ]);
  },

  async "requests that are never acknowledged make room for real clients"(start) {
    await using s = start({ a: FILE }, { limits: { unacknowledged: 4 } });
    const [early, late] = [s.peer(), s.peer()];
    await early.request("a");
    await early.next();
    await early.ack(1);
    await until(() => s.server.transfers()[0].sent);
    for (let n = 0; n < 20; n++) {
      const silent = s.peer(`127.0.1.${n + 1}`);
      await silent.request("a");
      await silent.next();
    }
    await s.event(15);
    assert.equal(s.server.transfers().length, 5);
    await late.request("a");
    assert.deepEqual(await late.drain(), FILE);
    assert.deepEqual(await early.drain({ first: 2 }), FILE.subarray(512));
  },

  async "closing refuses new requests, lets a transfer finish, and then ends the rest"(start) {
    await using s = start({ a: FILE });
    const [prompt, slow, late] = [s.peer(), s.peer(), s.peer()];
    await Promise.all([prompt.request("a"), slow.request("a"), slow.next(), until(() => prompt.inbox[0])]);
    const closed = s.server.close({ graceMs: 60_000 });
    await late.request("a");
    await late.expect("ERROR 0 the server is stopping");
    assert.deepEqual(await prompt.drain(), FILE);
    await Promise.all([closed, s.server.close({ graceMs: 10 })]);
    await slow.expect("ERROR 0 the server is stopping");
    assert.deepEqual(s.events.map((event) => event.outcome), ["refused", "done", "failed"]);
  },
};

for (const kind of ["worker", "datagram", "single port"]) {
  Deno.test(`the ${kind} engine keeps the contract`, async (t) => {
    const worker = new WorkerEngine();
    const setup = { engine: kind === "worker" ? worker : "datagram", singlePort: kind === "single port" };
    const start = (files, options) => serve(files, { ...setup, ...options });
    for (const [name, check] of Object.entries(CASES)) await t.step(name, () => check(start, setup));
    await worker.close();
    assert.equal(worker.failure, undefined);
  });
}
