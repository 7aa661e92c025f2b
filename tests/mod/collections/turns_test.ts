import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { rest, turn } from "../../../mod/collections/turns.ts";

const PIECE_MS = 1;

/** Runs a crowd of tasks, and counts the pieces of work that are done while a datagram waits to be read. */
async function piecesBeforeRead(tasks, task) {
  const socket = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
  const sender = createSocket("udp4").bind(0, "127.0.0.1");
  await once(sender, "listening");
  let [pieces, isRead] = [0, false];
  const read = socket.receive().then(() => isRead = true);
  const work = () => {
    if (isRead) return;
    if (pieces++ === 0) sender.send("x", socket.addr.port, "127.0.0.1");
    for (const end = performance.now() + PIECE_MS; performance.now() < end;);
  };
  await Promise.all([read, ...Array.from({ length: tasks }, () => task(work))]);
  socket.close();
  sender.close();
  return pieces;
}

Deno.test("a crowd that arrives at once keeps a datagram waiting for two slices at most", async () => {
  const pieces = await piecesBeforeRead(300, async (work) => {
    await turn();
    // The work of a request begins some promises after its turn.
    for (let hop = 0; hop < 5; hop++) await null;
    work();
  });
  assert.ok(pieces <= 24, `${pieces} pieces`);
});

Deno.test("many long tasks share one slice", async () => {
  const pieces = await piecesBeforeRead(30, async (work) => {
    await turn();
    for (let piece = 0; piece < 30; piece++) {
      work();
      const pause = rest();
      if (pause) await pause;
    }
  });
  assert.ok(pieces <= 24, `${pieces} pieces`);
});

Deno.test("tasks go on in order of arrival", async () => {
  const order = [];
  await Promise.all(Array.from({ length: 100 }, async (_, place) => {
    await turn();
    order.push(place);
  }));
  assert.deepEqual(order, [...Array(100).keys()]);
});

Deno.test("short tasks start in groups, and each group counts as one piece", async () => {
  const pieces = await piecesBeforeRead(300, async (work) => {
    await turn(1 / 8);
    for (let hop = 0; hop < 5; hop++) await null;
    work();
  });
  assert.ok(pieces <= 24 + 2 * 8, `${pieces} pieces`);
});
