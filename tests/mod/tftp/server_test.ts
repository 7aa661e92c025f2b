import assert from "node:assert/strict";
import { bytesContent } from "../../../mod/content/mod.ts";
import { prepareUploadFolder, startTftpServer, uploadFolder } from "../../../mod/tftp/mod.ts";
import { tempDir } from "../../support/temp.ts";
import { until } from "../until.ts";
import { latin1, noise, serve } from "./peer.ts";

const FILE = noise(1300);
const WRITE = { opcode: 2 };
const namesIn = (dir) => [...Deno.readDirSync(dir.path)].map(({ name }) => name).sort();
const uploadsTo = (dir) => serve({}, { upload: uploadFolder({ folder: dir.path, maxBytes: 1000 }) });

Deno.test("bad packets get an error and an event, and an error gets no answer", async () => {
  await using s = serve({});
  const peer = s.peer();
  for (const text of ["\0\x05\0\0oops\0", "\0\x05", "", "\0\x01name", "\0\x01a\0mail\0", "\0\x09ab", "\0\x04\0\x01"]) {
    await peer.send(latin1(text));
  }
  await peer.expect(
    "ERROR 4 a packet of 0 bytes is too short",
    "ERROR 4 the request lacks a NUL-terminated name and mode",
    'ERROR 4 the mode "mail" is neither octet nor netascii',
    "ERROR 4 opcode 9 is unknown",
    "ERROR 5 unknown transfer",
  );
  assert.deepEqual(s.events.map((event) => event.outcome), ["stray", ...Array(5).fill("malformed"), "stray"]);
});

Deno.test("requests come from the receive method of a Deno.listenDatagram socket", async () => {
  const { listenDatagram } = Deno;
  using stack = new DisposableStack();
  stack.defer(() => Deno.listenDatagram = listenDatagram);
  // Each socket changes the file name in what it receives, so only a request that passed through it finds the file.
  Deno.listenDatagram = (options) => {
    const connection = listenDatagram(options);
    const receive = connection.receive.bind(connection);
    connection.receive = (buffer) => receive(buffer).then(([bytes, from]) => [bytes.with(2, 0x62), from]);
    return connection;
  };
  await using s = serve({ b: FILE });
  stack.dispose();
  const peer = s.peer();
  await peer.request("a");
  assert.deepEqual(await peer.drain(), FILE);
});

Deno.test("the resolver sees a trailing 0xFF, and UEFI's directory request", async () => {
  await using s = serve({});
  const peer = s.peer();
  await peer.request("\\a.efi\xff");
  await peer.next();
  await peer.request("boot", "", { opcode: 7 });
  await peer.next();
  assert.deepEqual(s.requests.map(({ name, directory }) => [name, directory]), [["\\a.efi\xff", false], [
    "boot",
    true,
  ]]);
});

Deno.test("a resolver's fault is logged, and kept from the client", async () => {
  await using s = serve({}, { resolve: () => Promise.reject(new Error("/secret/path")) });
  const peer = s.peer();
  await peer.request("a");
  await peer.expect("ERROR 0 the server cannot serve this request");
  assert.deepEqual([s.events[0].outcome, s.events[0].reason], ["failed", "/secret/path"]);
});

Deno.test("a slow resolver is asked once, and its calls count towards the limits", async () => {
  const decision = Promise.withResolvers();
  await using s = serve({ a: decision.promise, b: decision.promise }, { engine: "datagram", limits: { perClient: 2 } });
  const [peer, other] = [s.peer(), s.peer()];
  await peer.request("a");
  await until(() => s.requests.length === 1);
  for (const name of ["a", "b", "b"]) await peer.request(name);
  await other.request("a");
  await other.expect("ERROR 0 the server is busy");
  decision.resolve({ content: bytesContent(FILE) });
  assert.deepEqual(await peer.drain(), FILE);
  assert.deepEqual(s.requests.map(({ name }) => name), ["a", "b"]);
});

Deno.test("when the worker dies, the next try is served without it", async () => {
  const spawnWorker = () => new Worker("data:text/javascript,throw new Error('broken')", { type: "module" });
  await using s = serve({ a: FILE }, { spawnWorker });
  const peer = s.peer();
  await peer.request("a");
  assert.match((await s.event()).reason, /the TFTP worker failed: .*broken/);
  await peer.request("a");
  assert.deepEqual(await peer.drain(), FILE);
});

Deno.test("a multicast range must be multicast", () => {
  const options = { interface: "lo", port: 0, multicast: { groups: "192.0.2.0/24" } };
  assert.throws(() => startTftpServer(options), /not a multicast range/);
});

Deno.test("uploads are off by default", async () => {
  await using s = serve({});
  const peer = s.peer();
  await peer.request("a", "", WRITE);
  await peer.expect("ERROR 2 uploads are off");
});

Deno.test("an upload appears only when whole, and a lost last ACK is repeated", async () => {
  using dir = tempDir();
  await using s = uploadsTo(dir);
  const peer = s.peer();
  await peer.request("/log", "tsize 600", WRITE);
  await peer.expect("OACK tsize 600");
  await peer.data(1, FILE.subarray(0, 512));
  await peer.expect("ACK 1");
  assert.deepEqual(namesIn(dir), []);
  for (let n = 0; n < 2; n++) {
    await peer.data(2, FILE.subarray(512, 600));
    await peer.expect("ACK 2");
    assert.deepEqual(Deno.readFileSync(`${dir.path}/log`), FILE.subarray(0, 600));
  }
  assert.deepEqual(s.events.map(({ outcome, direction, sent }) => [outcome, direction, sent]), [[
    "done",
    "write",
    600,
  ]]);
});

Deno.test("an upload cannot leave the folder, pass the cap or replace a file", async () => {
  using dir = tempDir({ kept: "old" });
  Deno.symlinkSync(`${dir.path}/absent`, `${dir.path}/link`);
  await using s = uploadsTo(dir);
  const refusals = {
    "../a": 2,
    "..": 2,
    "a/b": 2,
    "a\\b": 2,
    "": 2,
    "a\nb": 2,
    ["n".repeat(256)]: 2,
    kept: 6,
    link: 6,
  };
  for (const [name, code] of Object.entries(refusals)) {
    const peer = s.peer();
    await peer.request(name, "", WRITE);
    assert.match((await peer.next()).line, new RegExp(`^ERROR ${code} `), name);
  }
  const [honest, liar, racer, quitter] = [s.peer(), s.peer(), s.peer(), s.peer()];
  await honest.request("big", "tsize 1001", WRITE);
  await honest.expect("ERROR 3 the file is larger than the limit of 1000 bytes");
  for (const peer of [liar, racer, quitter]) {
    await peer.request("late", "", WRITE);
    await peer.expect("ACK 0");
    await peer.data(1, noise(512));
    await peer.expect("ACK 1");
  }
  await liar.data(2, noise(512));
  await liar.expect("ERROR 3 the file is larger than the limit of 1000 bytes");
  await quitter.send([0, 5, 0, 0, 0]);
  await until(() => s.events.some(({ outcome }) => outcome === "aborted"));
  assert.deepEqual(namesIn(dir), ["kept", "link"]);
  dir.write("late", "first");
  await racer.data(2, []);
  await racer.expect("ERROR 6 a file of that name exists already");
  assert.equal(Deno.readTextFileSync(`${dir.path}/late`), "first");
});

Deno.test("an upload folder is made if it is missing, and refused if it cannot take uploads", async () => {
  using dir = tempDir();
  await prepareUploadFolder(`${dir.path}/new`);
  assert.deepEqual(namesIn(dir), ["new"]);
  await assert.rejects(prepareUploadFolder("/proc"), /cannot store uploads in \/proc: /);
});
