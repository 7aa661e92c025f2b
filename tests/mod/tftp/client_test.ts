// The client against a server that misbehaves. The lab runs it against tftpd-hpa.
import assert from "node:assert/strict";
import { tftpGet } from "../../../mod/tftp/mod.ts";
import { latin1 } from "./peer.ts";

/** A server that answers the nth packet with the nth reply. */
async function failureAgainst(replies, options) {
  const socket = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
  const serving = (async () => {
    for (const reply of replies) await socket.send(latin1(reply), (await socket.receive())[1]);
  })();
  const calls = [];
  const sink = { write() {}, commit: () => calls.push("commit"), abort: () => calls.push("abort") };
  const error = await tftpGet({ host: "127.0.0.1", port: socket.addr.port, name: "a", ...options }, sink).catch((e) =>
    e
  );
  await serving;
  socket.close();
  assert.deepEqual(calls, ["abort"]);
  return error.message;
}

Deno.test("the client names each way in which a server fails it", async () => {
  const cases = [
    [[], { timeoutMs: 5, retries: 1 }, /timed out: no answer from 127.0.0.1/],
    [["\0\x05\0\x01gone\x1b\0"], {}, /error 1: gone\\x1b$/],
    [["\0\x06tsize\x005\0"], {}, /tsize was not asked for/],
    [["\0\x06blksize\x00900\0"], { blockSize: 600 }, /blksize=900 does not answer blksize=600/],
    [["\0\x06tsize\x005\0", "\0\x03\0\x01abc"], { exchangeSize: true }, /announced 5 bytes and sent 3/],
    [["\0\x03\0\x01" + "a".repeat(513)], {}, /513 bytes is larger than the 512 agreed/],
    [["\0\x03\0\x01" + "a".repeat(512)], { timeoutMs: 100, retries: 1 }, /timed out: block 2 never came/],
  ];
  for (const [replies, options, message] of cases) assert.match(await failureAgainst(replies, options), message);
});
