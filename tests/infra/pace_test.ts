import assert from "node:assert/strict";
import { atOnce, forEachPaced, paced } from "../../infra/pace.ts";

function* busy(steps, isEnough = () => false) {
  for (let step = 0; step < steps; step++) {
    if (isEnough()) return "interrupted";
    for (const end = performance.now() + 0.5; performance.now() < end;);
    yield;
  }
  return "finished";
}

Deno.test("work gives its result, at once or in slices", async () => {
  assert.deepEqual([atOnce(busy(3)), await paced(busy(3))], ["finished", "finished"]);
});

Deno.test("a datagram is read within a few slices of work", async () => {
  for (const run of [paced, (steps) => forEachPaced(steps, () => {})]) {
    const socket = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
    let [isRead, wasReadInTime] = [false, false];
    const read = socket.receive().then(() => isRead = true);
    await socket.send(Uint8Array.of(1), socket.addr);
    await run(busy(1000, () => wasReadInTime = isRead));
    await read;
    socket.close();
    assert.ok(wasReadInTime);
  }
});
