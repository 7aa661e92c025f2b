import assert from "node:assert/strict";
import fc from "fast-check";
import { routeReply, routeRequest } from "../../../mod/relay/mod.ts";
import { ipv4 } from "../../../mod/net/ipv4.ts";
import { MAC, packet } from "../../boot/support.ts";

const OWN = "198.51.100.1";
const route = (bytes) => routeRequest(bytes, OWN, [OWN, "192.0.2.2"], { maxHops: 4, minWaitSeconds: 3 });

Deno.test("a request gains a hop and the first relay's address, and nothing else changes", () => {
  const fields = { secs: 3, options: { 60: "PXEClient" } };
  assert.deepEqual(route(packet(fields)), packet({ ...fields, hops: 1, giaddr: OWN }));
  const relayed = { ...fields, giaddr: "203.0.113.1" };
  assert.deepEqual(route(packet({ ...relayed, hops: 3 })), packet({ ...relayed, hops: 4 }));
});

Deno.test("a request is dropped at the hop limit, before the wait is over, and on its second time round", () => {
  assert.match(route(packet({ secs: 3, hops: 4 })).dropped, /passed 4 relays/);
  assert.match(route(packet({ secs: 2 })).dropped, /for 2 s, and the minimum is 3 s/);
  assert.match(route(packet({ secs: 3, giaddr: "192.0.2.2" })).dropped, /through this relay before/);
  assert.match(route(new Uint8Array(20)).dropped, /too short/);
});

Deno.test("a reply is broadcast only when the client asks, or has no address to be reached at", () => {
  const reply = (fields) => routeReply(packet({ op: 2, giaddr: OWN, flags: 0, ...fields }));
  const [address, yiaddr] = ["198.51.100.7", ipv4("198.51.100.7")];
  assert.deepEqual(reply({ yiaddr }), { via: OWN, address, mac: MAC });
  assert.deepEqual(reply({ ciaddr: address }), { via: OWN, address });
  assert.deepEqual(reply({ yiaddr, flags: 0x8000 }), { via: OWN });
  assert.deepEqual(reply({}), { via: OWN });
});

Deno.test("property: any bytes are dropped with a reason, or passed on at the same length", () => {
  fc.assert(
    fc.property(fc.uint8Array({ max: 3, maxLength: 400, size: "max" }), (bytes) => {
      const [request, reply] = [route(bytes), routeReply(bytes)];
      return Boolean((request.dropped || request.length === bytes.length) && (reply.dropped || reply.via));
    }),
    { seed: 6, numRuns: 200 * Number(Deno.env.get("FUZZ") ?? 1) },
  );
});
