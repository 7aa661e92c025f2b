import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { createSocket } from "node:dgram";
import fc from "fast-check";
import { radiusLogin } from "../../../mod/radius/mod.ts";
import { decodeReply } from "../../../mod/radius/packet.ts";
import { FREERADIUS, startFreeRadius } from "../../support/freeradius.ts";
import { testWith } from "../../support/needs.ts";

const USERS = { ada: 'a&b<"%c', sixteen: "0123456789abcdef", long: "é".repeat(64) };

testWith(FREERADIUS, "FreeRADIUS accepts good logins and refuses bad ones", async () => {
  await using radius = await startFreeRadius(USERS);
  for (const [user, password] of Object.entries(USERS)) {
    assert.equal(await radiusLogin({ ...radius, requireMessageAuthenticator: true }, user, password), true, user);
    assert.equal(await radiusLogin(radius, user, password.slice(0, -1)), false, user);
  }
  for (const [user, password] of [["nobody", "x"], ["ada", ""], ["", "x"], ["ada", `${USERS.ada}\0`]]) {
    assert.equal(await radiusLogin(radius, user, password), false);
  }
  assert.equal(await radiusLogin(radius, "long", `${USERS.long}x`), false);
  await assert.rejects(
    radiusLogin({ ...radius, secret: "wrong", timeoutMs: 150 }, "ada", USERS.ada),
    /did not answer in 150 ms: check .* the secret/,
  );
});

function reply(request, secret, code, attributes = []) {
  const packet = Buffer.from([code, request[1], 0, 20 + attributes.length, ...request.subarray(4, 20), ...attributes]);
  packet.set(createHash("md5").update(packet).update(secret).digest(), 4);
  return packet;
}

async function scripted(answer) {
  const socket = createSocket("udp4");
  const requests = [];
  socket.on("message", (request, from) => {
    for (const packet of answer(request, requests.push(request))) socket.send(packet, from.port, from.address);
  });
  await new Promise((resolve) => socket.bind(0, "127.0.0.1", resolve));
  const server = { host: "127.0.0.1", port: socket.address().port, secret: "s", timeoutMs: 300 };
  return { ...server, requests, [Symbol.dispose]: () => socket.close() };
}

testWith([], "a lost request is sent again, unchanged", async () => {
  using server = await scripted((request, count) => count === 2 ? [reply(request, "s", 2)] : []);
  assert.equal(await radiusLogin({ ...server, timeoutMs: 2400 }, "ada", "x"), true);
  assert.deepEqual(server.requests[1], server.requests[0]);
});

testWith([], "an acceptance that does not verify is passed over for the true refusal", async () => {
  const badAuthenticator = [80, 18, ...new Uint8Array(16)];
  using server = await scripted((request) => [
    reply(request, "another secret", 2),
    reply(request, "s", 2, badAuthenticator),
    reply(request, "s", 2, [18, 0]),
    reply(request, "s", 2).subarray(0, 19),
    reply(request, "s", 3),
  ]);
  assert.equal(await radiusLogin({ ...server, timeoutMs: 5000 }, "ada", "x"), false);
});

testWith([], "a challenge is a refusal, and an unsigned reply can be refused", async () => {
  using server = await scripted((request) => [reply(request, "s", 11)]);
  assert.equal(await radiusLogin({ ...server, timeoutMs: 5000 }, "ada", "x"), false);
  await assert.rejects(radiusLogin({ ...server, requireMessageAuthenticator: true }, "ada", "x"), /did not answer/);
});

Deno.test("property: no attributes crash the decoder, and no changed byte passes", () => {
  const request = { id: 7, authenticator: new Uint8Array(16).fill(9), user: "u", password: "p", secret: "s" };
  const header = Buffer.from([1, 7, 0, 0, ...request.authenticator]);
  fc.assert(
    fc.property(
      fc.uint8Array({ maxLength: 60 }),
      fc.nat(),
      fc.integer({ min: 1, max: 255 }),
      (attributes, at, flip) => {
        const packet = reply(header, "s", 2, [...attributes]);
        decodeReply(packet, request);
        packet[at % packet.length] ^= flip;
        assert.ok("fault" in decodeReply(packet, request));
      },
    ),
    { seed: 1, numRuns: 300 * Number(Deno.env.get("FUZZ") ?? 1) },
  );
});
