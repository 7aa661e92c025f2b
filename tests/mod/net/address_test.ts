import assert from "node:assert/strict";
import { isIPv4 } from "node:net";
import fc from "fast-check";
import { formatIpv4, parseIpv4, parseSubnet } from "../../../mod/net/ipv4.ts";
import { formatIpv6, parseIpv6 } from "../../../mod/net/ipv6.ts";
import { parseMac, parseMacPrefix } from "../../../mod/net/mac.ts";
import { parseUuid, swapUuid } from "../../../mod/net/uuid.ts";

Deno.test("a MAC is read in every usual spelling, and in no doubtful one", () => {
  for (
    const text of [
      "02:0a:00:AB:CD:EF",
      "02-0A-00-AB-CD-EF",
      "020a.00ab.cdef",
      "020A00ABCDEF",
      "2:a:0:ab:cd:ef",
      "020a00-abcdef",
      " 02 0a 00 ab cd ef ",
      "0x020a00abcdef",
    ]
  ) {
    assert.equal(parseMac(text), "02:0a:00:ab:cd:ef", text);
  }
  for (
    const text of ["", "02:0a:00:ab:cd", "02:0a:00:ab:cd:ef:01", "20a00abcdef", "02:0a:00:ab:cd:eg", "02::00:ab:cd:ef"]
  ) assert.equal(parseMac(text), undefined, text);
  assert.deepEqual(
    ["B8-27-EB", "b827eb", "b8:27:eb:*", "b8:27:eb:*:*:*", "b8:27:eb:"].map(parseMacPrefix),
    Array(5).fill("b8:27:eb"),
  );
});

Deno.test("doubtful addresses are refused", () => {
  assert.deepEqual(["192.0.2.010", "192.0.2", "192.0.2.256", "192.0.2.1\n"].map(parseIpv4), Array(4).fill(undefined));
  assert.deepEqual([parseSubnet("192.0.2.0/33"), parseSubnet("0.0.0.0/0").broadcast, parseIpv6("fe80::1%eth0")], [
    undefined,
    0xffffffff,
    undefined,
  ]);
});

Deno.test("a UUID has one spelling, and SMBIOS's order swaps three fields", () => {
  assert.equal(swapUuid(parseUuid("{00112233445566778899AABBCCDDEEFF}")), "33221100-5544-7766-8899-aabbccddeeff");
});

Deno.test("property: addresses survive printing and parsing", () => {
  const sparse = fc.array(fc.constantFrom(0n, 0n, 1n, 0xffffn), { minLength: 8, maxLength: 8 }).map((groups) =>
    groups.reduce((all, group) => all << 16n | group)
  );
  fc.assert(
    fc.property(
      fc.nat(0xffffffff),
      sparse,
      (v4, v6) => assert.deepEqual([parseIpv4(formatIpv4(v4)), parseIpv6(formatIpv6(v6))], [v4, v6]),
    ),
    { seed: 4, numRuns: 300 * Number(Deno.env.get("FUZZ") ?? 1) },
  );
});

Deno.test("property: IPv4 text is read exactly when Node takes it for an address", () => {
  const octet = fc.oneof({ weight: 9, arbitrary: fc.nat(270).map(String) }, fc.stringMatching(/^[0-9/: -]{0,4}$/));
  fc.assert(
    fc.property(fc.array(octet, { minLength: 3, maxLength: 5 }), (octets) => {
      const text = octets.join(".");
      const value = parseIpv4(text);
      assert.equal(value === undefined ? undefined : formatIpv4(value), isIPv4(text) ? text : undefined);
    }),
    { seed: 4, numRuns: 2000 * Number(Deno.env.get("FUZZ") ?? 1) },
  );
});
