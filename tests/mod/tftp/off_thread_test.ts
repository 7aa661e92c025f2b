// Transfers that run on the server's own thread leave their file calls to other threads.
import assert from "node:assert/strict";
import { fileContent } from "../../../mod/content/mod.ts";
import { uploadFolder } from "../../../mod/tftp/mod.ts";
import { Receiver } from "../../../mod/tftp/receiver.ts";
import { tempDir } from "../../support/temp.ts";
import { latin1, noise, serve } from "./peer.ts";

Deno.test("single port, netascii, multicast and uploads make no blocking file call", async () => {
  const large = noise(300_000);
  using dir = tempDir({ large, text: "a\n".repeat(400) });
  const granted = (name) => ({ content: fileContent(`${dir.path}/${name}`, Deno.statSync(`${dir.path}/${name}`)) });
  const files = { large: granted("large"), text: granted("text") };
  await using single = serve(files, { singlePort: true, upload: uploadFolder({ folder: dir.path, maxBytes: 1000 }) });
  await using group = serve(files, { multicast: { groups: "239.255.0.1" } });
  const calls = [];
  using stack = new DisposableStack();
  for (const call of Object.keys(Deno).filter((key) => key.endsWith("Sync"))) {
    const real = Deno[call];
    stack.defer(() => Deno[call] = real);
    Deno[call] = (...args) => (calls.push(call), real(...args));
  }
  const [binary, text, writer, member] = [single.peer(), single.peer(), single.peer(), group.peer()];
  await binary.request("large", "blksize 8192 windowsize 4");
  await binary.next();
  await binary.ack(0);
  assert.deepEqual(await binary.drain({ blockSize: 8192, window: 4 }), large);
  await text.request("text", "", { mode: "netascii" });
  assert.deepEqual(await text.drain(), latin1("a\r\n".repeat(400)));
  await writer.request("new", "", { opcode: 2 });
  await writer.expect("ACK 0");
  await writer.data(1, [1]);
  await writer.expect("ACK 1");
  await member.send([0, 1, ...latin1("text\0octet\0multicast\0\0")]);
  assert.match((await member.next()).line, /multicast 239/);
  assert.deepEqual(calls, []);
});

Deno.test("an upload is not acknowledged while its disk is behind", async () => {
  const { promise: backlog, resolve } = Promise.withResolvers();
  const acks = [];
  let written = 0;
  const sink = { write: () => written++, backlog, commit() {}, abort() {} };
  const terms = { blockSize: 1, window: 1, timeoutMs: 1000, retries: 6 };
  const receiver = new Receiver(sink, terms, { send: (packet) => acks.push(packet[3]) });
  receiver.start(0);
  for (const block of [1, 2]) receiver.receive(Uint8Array.of(0, 3, 0, block, 7), 5, 1);
  receiver.expire(2000);
  assert.deepEqual([acks, written], [[0], 1]);
  resolve();
  await backlog;
  assert.deepEqual(acks, [0, 1]);
});
