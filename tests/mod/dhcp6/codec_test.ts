import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import * as dhcp6 from "../../../mod/dhcp6/mod.ts";

const RUNS = { seed: 6, numRuns: 200 * Number(Deno.env.get("FUZZ") ?? 1) };
const hex = (text) => Buffer.from(text.replace(/\s/g, ""), "hex");
const plain = (value) => JSON.stringify(value, (_, item) => typeof item === "bigint" ? String(item) : item);
const bytes = fc.uint8Array({ maxLength: 40 }).map((array) => Buffer.from(array));
const address = fc.bigInt(0n, 2n ** 128n - 1n);
const u32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const options = fc.array(fc.tuple(fc.integer({ min: 10, max: 65_535 }), bytes), { maxLength: 5 });
const message = fc.record({
  type: fc.integer({ min: 1, max: 11 }),
  xid: fc.nat(2 ** 24 - 1),
  options,
  relays: fc.array(fc.record({ hops: fc.nat(255), link: address, peer: address, options }), { maxLength: 3 }),
});

Deno.test("OVMF's solicit is read, and written back byte for byte", () => {
  const captured = hex(
    Deno.readTextFileSync(new URL("../../fixtures/captures/uefi-pxe6-solicit.hex", import.meta.url)),
  );
  const solicit = dhcp6.decodeDhcp6(captured);
  const option = (code) => dhcp6.findOption6(solicit.options, code);
  assert.deepEqual([solicit.type, solicit.xid], [1, 0xe92bb8]);
  assert.deepEqual(dhcp6.readDuid(option(1)), { uuid: "33221100-5544-7766-8899-aabbccddeeff" });
  assert.equal(dhcp6.decodeIa(option(3)).id, 0xd67e7e77);
  assert.deepEqual(dhcp6.decodeCodes(option(6)), [59, 60, 23, 16]);
  assert.deepEqual(dhcp6.decodeClasses(option(16).subarray(4)), ["PXEClient:Arch:00007:UNDI:003000"]);
  assert.deepEqual(dhcp6.encodeDhcp6(solicit), captured);
});

Deno.test("a malformed message is refused with the cause", () => {
  const relay = `0c00 ${"00".repeat(32)}`;
  for (
    const [text, cause] of [
      ["0100", /too short/],
      ["01000000 0001 0005 00", /option 1 runs past/],
      ["01000000 00", /header is cut short/],
      [relay, /holds no message/],
      [`${relay} 0009 0004 07000000`, /wrong direction/],
    ]
  ) assert.throws(() => dhcp6.decodeDhcp6(hex(text)), cause);
  const relays = Array(33).fill({ hops: 0, link: 0n, peer: 0n, options: [] });
  assert.throws(() => dhcp6.decodeDhcp6(dhcp6.encodeDhcp6({ type: 1, xid: 0, options: [], relays })), /32 relays/);
});

Deno.test("only an Ethernet DUID gives a MAC", () => {
  assert.deepEqual(dhcp6.readDuid(hex("0001 0001 11223344 525400000001")), { mac: "52:54:00:00:00:01" });
  assert.deepEqual(dhcp6.readDuid(hex("0003 0001 525400000001")), { mac: "52:54:00:00:00:01" });
  for (const other of ["0003 0020 525400000001", "0003 0001 000000000000", "0002 0000ab11 01020304"]) {
    assert.deepEqual(dhcp6.readDuid(hex(other)), {});
  }
});

Deno.test("property: messages and associations survive encoding", () => {
  fc.assert(fc.property(message, (one) => plain(dhcp6.decodeDhcp6(dhcp6.encodeDhcp6(one))) === plain(one)), RUNS);
  const addresses = fc.array(fc.record({ address, preferred: u32, valid: u32 }), { maxLength: 3 });
  const ia = fc.record({ id: u32, renewAfter: u32, rebindAfter: u32, addresses, options });
  fc.assert(fc.property(ia, (one) => plain(dhcp6.decodeIa(dhcp6.encodeIa(one))) === plain(one)), RUNS);
});

Deno.test("property: damaged bytes give a message or a format error", () => {
  fc.assert(
    fc.property(message, fc.nat(), fc.nat(255), fc.nat(), (one, at, value, cut) => {
      const damaged = dhcp6.encodeDhcp6(one);
      damaged[at % damaged.length] = value;
      for (const decode of [dhcp6.decodeDhcp6, dhcp6.decodeIa]) {
        try {
          decode(damaged.subarray(0, cut % (damaged.length * 2)));
        } catch (error) {
          assert.ok(error instanceof dhcp6.Dhcp6FormatError, error);
        }
      }
    }),
    RUNS,
  );
});
