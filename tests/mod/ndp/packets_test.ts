import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { decodeNeighbourAdvertisement, encodeRouterAdvertisement, solicitedNodeGroup } from "../../../mod/ndp/mod.ts";
import { formatIpv6, ipv6, parseSubnet6 } from "../../../mod/net/ipv6.ts";

const hex = (text) => Buffer.from(text.replace(/\s/g, ""), "hex");
const ANSWER = hex("88000000 60000000 fe800000000000000000000000001234");

Deno.test("an advertisement has a router lifetime of zero, the DHCPv6 flags, and a prefix that is not for SLAAC", () => {
  assert.deepEqual(
    encodeRouterAdvertisement([parseSubnet6("2001:db8::/64")], "52:54:00:00:00:01"),
    hex(`86000000 00c00000 00000000 00000000  0101 525400000001
      0304 4080 00015180 00015180 00000000 20010db8000000000000000000000000`),
  );
});

Deno.test("a neighbour is asked in its own group, and its answer gives its MAC", () => {
  assert.equal(formatIpv6(solicitedNodeGroup(ipv6("fe80::aa:bbcc:1234"))), "ff02::1:ffcc:1234");
  assert.deepEqual(
    decodeNeighbourAdvertisement(Buffer.concat([ANSWER, hex("0e01 000000000000 0201 525400000001")])),
    { target: ipv6("fe80::1234"), mac: "52:54:00:00:00:01" },
  );
  assert.equal(
    decodeNeighbourAdvertisement(Buffer.concat([ANSWER, hex("0e00 000000000000 0201 525400000001")])),
    undefined,
  );
});

Deno.test("property: any options after a neighbour's answer give a whole MAC or nothing", () => {
  fc.assert(
    fc.property(fc.uint8Array({ max: 3, maxLength: 40, size: "max" }), (options) => {
      const found = decodeNeighbourAdvertisement(Buffer.concat([ANSWER, options]));
      return found === undefined || found.mac.length === 17;
    }),
    { seed: 6, numRuns: 300 * Number(Deno.env.get("FUZZ") ?? 1) },
  );
});
