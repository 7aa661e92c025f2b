// The state machines on a simulated clock and network.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { bytesContent } from "../../../mod/content/mod.ts";
import { Receiver } from "../../../mod/tftp/receiver.ts";
import { Sender } from "../../../mod/tftp/sender.ts";
import { noise } from "./peer.ts";

const TERMS = { blockSize: 8, window: 1, netascii: false, timeoutMs: 1000, timeoutAgreed: false, retries: 6 };

function wireTo(onPacket) {
  return {
    send(packets, size) {
      for (let at = 0; at < packets.length; at += size) onPacket(packets.slice(at, at + size));
    },
  };
}

/** Each action returns the blocks that it caused. */
function started(terms) {
  const blocks = [];
  const sender = new Sender(
    bytesContent(noise(800)),
    { ...TERMS, ...terms },
    wireTo((packet) => blocks.push(packet[3])),
  );
  let now = 0;
  sender.start(now);
  blocks.length = 0;
  return {
    sender,
    wait: () => sender.deadline - now,
    ack: (block, after = 1) => (sender.receive(Uint8Array.of(0, 4, 0, block), 4, now += after), blocks.splice(0)),
    expire: () => (sender.expire(now = sender.deadline), blocks.splice(0)),
  };
}

/** `copies()` says how many times the next packet arrives, and `lag()` how late. */
async function simulate(file, terms, copies, lag = () => 1) {
  const flying = [];
  const got = [];
  let now = 0;
  let blocks = 0;
  const link = (to) =>
    wireTo((bytes) => {
      if (bytes[1] === 3) blocks++;
      for (let n = copies(); n > 0; n--) flying.push({ at: now + lag(), bytes, to });
    });
  const sink = { write: (bytes) => got.push(bytes.slice()), commit() {}, abort() {} };
  const all = { ...TERMS, ...terms };
  const ends = [new Sender(bytesContent(file), all, link(1)), new Receiver(sink, all, link(0))];
  for (const end of ends) {
    end.acknowledged = true;
    end.start(0);
  }
  while (!ends[0].ending) {
    flying.sort((a, b) => a.at - b.at);
    const due = ends[0].deadline <= ends[1].deadline ? ends[0] : ends[1];
    const packet = flying[0]?.at <= due.deadline ? flying.shift() : undefined;
    now = packet?.at ?? due.deadline;
    if (packet) ends[packet.to].receive(packet.bytes, packet.bytes.length, now);
    else due.expire(now);
    await undefined;
  }
  assert.equal(ends[0].ending.outcome, "done");
  assert.ok(Buffer.concat(got).equals(file));
  return { ms: now, blocks };
}

function random(seed) {
  return () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

Deno.test("in lock step a duplicate or stale ACK draws nothing", () => {
  const { ack } = started();
  assert.deepEqual([ack(1), ack(1), ack(1), ack(0), ack(2)], [[2], [], [], [], [3]]);
});

Deno.test("a run of duplicate ACKs draws one window", () => {
  const { ack } = started({ window: 4 });
  assert.deepEqual([ack(4), ack(4), ack(4), ack(4)], [[5, 6, 7, 8], [5, 6, 7, 8], [], []]);
  assert.deepEqual([ack(8), ack(8)], [[9, 10, 11, 12], []]);
  assert.deepEqual([ack(10), ack(10)], [[11, 12, 13, 14], []]);
});

Deno.test("resends come early only after real loss, never for a slow client", () => {
  const { ack, expire, wait } = started();
  ack(1);
  assert.deepEqual([wait(), expire(), ack(2, 500), wait()], [1000, [2], [3], 1000]);
  assert.deepEqual([expire(), ack(3)], [[3], [4]]);
  assert.ok(wait() < 50);
});

Deno.test("a client that ignores duplicates is left alone for long enough to repeat its ACK", () => {
  for (const timeoutAgreed of [false, true]) {
    const { ack, expire, wait } = started({ timeoutAgreed });
    ack(1);
    assert.deepEqual([expire(), expire(), expire()], [[2], [2], [2]]);
    assert.ok(wait() > 5000 && wait() < 6000);
    assert.deepEqual([ack(1, 5000), ack(1), ack(2)], [[2], [], [3]]);
  }
});

Deno.test("retries are bounded, and an ACK from the future is named in the reason", () => {
  const { sender, ack, expire } = started();
  assert.deepEqual([ack(1), ack(3)], [[2], []]);
  assert.deepEqual(Array.from({ length: 7 }, expire).flat(), [2, 2, 2, 2, 2, 2]);
  assert.match(sender.ending.reason, /^timed out: the client acknowledged block 3, which was never sent/);
});

Deno.test("block numbers wrap from 65535 to 0", () => {
  const file = noise(8 * 65_537);
  let latest;
  const sender = new Sender(bytesContent(file), { ...TERMS, window: 64 }, { send: (packets) => latest = packets });
  sender.start(0);
  for (let block = 64; block < 65_536; block += 64) sender.receive(Uint8Array.of(0, 4, block >> 8, block), 4, 0);
  assert.deepEqual([...latest.subarray(-12)], [0, 3, 0, 0, ...file.subarray(-16, -8)]);
  sender.receive(Uint8Array.of(0, 4, 0, 0), 4, 0);
  assert.deepEqual([...latest], [0, 3, 0, 1, ...file.subarray(-8), 0, 3, 0, 2]);
});

Deno.test("at 5% loss a transfer costs few extra blocks and few whole time-outs", async () => {
  for (const [window, mostBlocks] of [[1, 1200], [4, 1400], [16, 2200]]) {
    const next = random(window);
    const { ms, blocks } = await simulate(noise(8000), { window }, () => next() < 0.05 ? 0 : 1);
    assert.ok(blocks < mostBlocks && ms < 8000, `window ${window}: ${blocks} blocks in ${ms} simulated ms`);
  }
});

Deno.test("one duplicated or delayed packet does not double the rest", async () => {
  for (const window of [1, 4]) {
    for (let nth = 5; nth < 15; nth++) {
      let [a, b] = [0, 0];
      const twice = await simulate(noise(1600), { window }, () => ++a === nth ? 2 : 1);
      const late = await simulate(noise(1600), { window }, () => 1, () => ++b === nth ? 1001.5 : 1);
      assert.ok(Math.max(twice.blocks, late.blocks) <= 201 + 3 * window, `${twice.blocks} and ${late.blocks} blocks`);
    }
  }
});

Deno.test("property: a file survives loss, duplicates and reordering", async () => {
  const file = fc.uint8Array({ max: 15, maxLength: 300, size: "max" });
  await fc.assert(
    fc.asyncProperty(
      file,
      fc.integer({ min: 1, max: 9 }),
      fc.boolean(),
      fc.nat(),
      async (bytes, window, netascii, seed) => {
        const next = random(seed);
        const copies = () => next() < 0.1 ? 0 : next() < 0.1 ? 2 : 1;
        await simulate(bytes, { window, netascii, retries: 30 }, copies, () => 1 + next() * 5);
      },
    ),
    { seed: 7440, numRuns: 100 * Number(Deno.env.get("FUZZ") ?? 1) },
  );
});
