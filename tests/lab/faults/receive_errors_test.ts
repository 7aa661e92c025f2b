// Sockets whose reads fail, and TFTP workers that die or stall. All on loopback.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { KeptOpen } from "../../../boot/serve/kept_open.ts";
import { Problems } from "../../../boot/serve/problems.ts";
import { fileContent } from "../../../mod/content/mod.ts";
import { openUdp, UdpResponder } from "../../../mod/socket/mod.ts";
import { WorkerEngine } from "../../../mod/tftp/mod.ts";
import { spawnTftpWorker } from "../../../mod/tftp/worker.ts";
import { noise, Peer, serve } from "../../mod/tftp/peer.ts";
import { testWith } from "../../support/needs.ts";
import { tempDir } from "../../support/temp.ts";
import { eventually } from "./support.ts";

const FILE = noise(1300);
const SOCKETS = { DHCP: openUdp, "DHCPv6 or TFTP": (...args) => new UdpResponder(...args) };

for (const [name, open] of Object.entries(SOCKETS)) {
  testWith([], `a ${name} socket that cannot receive does not spin, and is reported and replaced`, async () => {
    const events = [];
    const packets = [];
    const problems = Problems.of({ emit: ({ outcome, message }) => events.push(`${outcome}: ${message}`) });
    const kept = new KeptOpen(
      problems,
      name,
      () => open({ interface: "lo", port: 0 }, () => packets.push(1), () => {}),
    );
    const { listenDatagram } = Deno;
    const tries = [];
    Deno.listenDatagram = (options) =>
      Object.assign(listenDatagram(options), {
        receive: () => (tries.push(performance.now()), Promise.reject(new Error("no memory"))),
      });
    await kept.update().finally(() => Deno.listenDatagram = listenDatagram);
    const send = async () => {
      const peer = new Peer(kept.current.port);
      await peer.send([1]).finally(() => peer.close());
    };
    await send();
    await eventually("three tries", () => tries.length >= 3);
    assert.ok(tries[2] - tries[0] > 100, "it pauses between tries");
    await kept.update();
    assert.deepEqual(events, [`failed: ${name}: no memory`, `recovered: ${name} works again`]);
    await send();
    await eventually("the packet", () => packets.length === 1);
    await kept.close();
  });
}

testWith([], "a TFTP worker that has died is started again", async () => {
  const health = [];
  const workers = [() => new Worker("data:text/javascript,throw new Error('broken')", { type: "module" })];
  const spawnWorker = () => (workers.pop() ?? spawnTftpWorker)();
  const engine = new WorkerEngine({ spawnWorker, onHealth: (failure) => health.push(failure) });
  {
    await using s = serve({ a: FILE }, { engine });
    const peer = s.peer();
    await peer.request("a");
    await eventually("the recovery", () => health.length === 2);
    assert.match(health[0], /the TFTP worker failed: .*broken/);
    assert.deepEqual([health[1], engine.failure], [undefined, undefined]);
    await peer.request("a");
    assert.deepEqual(await peer.drain(), FILE);
  }
  await engine.close();
});

testWith(["mkfifo"], "a transfer that is stuck in its file system stops no other, nor the closing", async () => {
  using dir = tempDir({ good: FILE });
  // Opening a named pipe waits for a writer, as a file on a stalled NFS server waits for the server.
  const path = `${dir.path}/pipe`;
  execFileSync("mkfifo", [path]);
  const stuck = { content: { size: 1, tag: "x", extents: [{ path, stamp: "0-0", offset: 0, length: 1 }] } };
  const good = { content: fileContent(`${dir.path}/good`, Deno.statSync(`${dir.path}/good`)) };
  const engine = new WorkerEngine();
  {
    await using s = serve({ stuck, good }, { engine });
    const [first, second] = [s.peer(), s.peer()];
    await first.request("stuck");
    await eventually("the first transfer", () => s.server.transfers().length === 1);
    await second.request("good");
    assert.match(await eventually("the report", () => engine.failure), /file system that does not answer/);
    await second.request("good");
    assert.deepEqual(await second.drain(), FILE);
    await s.server.close();
    assert.equal(s.server.transfers().length, 0);
  }
  (await Deno.open(path, { write: true })).close();
  await eventually("the recovery", () => !engine.failure);
  await engine.close();
});
