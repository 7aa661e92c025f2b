import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { fleetWith, MAC, pxe } from "../support.ts";
import { adminSite, LOOSE } from "./support.ts";

/** A webhook that answers with `statuses` in turn, and then 200. `all` settles at its `wanted`th request. */
function webhook(wanted, statuses = []) {
  const requests = [];
  const { promise: all, resolve } = Promise.withResolvers();
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    if (requests.push({ headers: new Headers(request.headers), body: await request.text() }) === wanted) {
      resolve(requests);
    }
    return new Response(null, { status: statuses.shift() ?? 200 });
  });
  return {
    url: `http://127.0.0.1:${server.addr.port}/hook-token`,
    all,
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}

Deno.test("a webhook gets its kinds of event signed and in order, although it fails at first", LOOSE, async () => {
  await using hook = webhook(3, [503]);
  const notify = { url: hook.url, secret: { secret: { file: "hook.key" } }, kinds: ["dhcp"] };
  await using site = await adminSite(fleetWith({ notify }), { files: { "hook.key": "sesame\n" } });
  await site.lease(pxe());
  const requests = await hook.all;
  assert.deepEqual(requests.map(({ body }) => JSON.parse(body).outcome), ["offer", "offer", "ack"]);
  const key = await crypto.subtle.importKey("raw", Buffer.from("sesame"), { name: "HMAC", hash: "SHA-256" }, false, [
    "verify",
  ]);
  for (const { headers, body } of requests) {
    const signature = Buffer.from(headers.get("bootloom-signature").replace("sha256=", ""), "hex");
    assert.ok(
      await crypto.subtle.verify("HMAC", key, signature, Buffer.from(`${headers.get("bootloom-timestamp")}.${body}`)),
    );
    assert.match(JSON.parse(body).path, /^b\/<ticket>\//);
  }
  const said = site.events.filter(({ kind }) => kind === "notify");
  assert.deepEqual(said.map(({ outcome }) => outcome), ["failed", "recovered"]);
  assert.doesNotMatch(said[0].message, /hook-token/);
});

Deno.test("an event that a webhook rejects is not sent again, and does not hold up the next", LOOSE, async () => {
  await using hook = webhook(2, [400]);
  await using site = await adminSite(fleetWith({ notify: { url: hook.url, kinds: ["dhcp"] } }));
  await site.lease(pxe());
  assert.deepEqual((await hook.all).map(({ body }) => JSON.parse(body).outcome), ["offer", "ack"]);
});

Deno.test("a UDP receiver that a new revision names gets one datagram an event", LOOSE, async () => {
  const socket = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
  await using site = await adminSite();
  await site.apply(fleetWith({ notify: { udp: `127.0.0.1:${socket.addr.port}`, kinds: ["dhcp.ack"] } }));
  await site.lease(pxe());
  const { outcome, mac, address } = JSON.parse(Buffer.from((await socket.receive())[0]).toString());
  socket.close();
  assert.deepEqual([outcome, mac, address], ["ack", MAC, "192.0.2.11"]);
});
