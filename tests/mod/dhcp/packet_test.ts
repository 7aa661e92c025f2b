import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import {
  decodeDhcp,
  DhcpFormatError,
  encodeDhcp,
  encodeOptionValue,
  findOption,
  formatOptionValue,
} from "../../../mod/dhcp/mod.ts";
import { capture } from "../../boot/support.ts";

const RUNS = { seed: 3, numRuns: 300 * Number(Deno.env.get("FUZZ") ?? 1) };
const u32 = fc.nat(0xffffffff);
const code = fc.integer({ min: 1, max: 254 }).filter((number) => number !== 52);
const packets = fc.record({
  ...Object.fromEntries(["op", "htype", "hops"].map((key) => [key, fc.nat(255)])),
  ...Object.fromEntries(["xid", "ciaddr", "yiaddr", "siaddr", "giaddr"].map((key) => [key, u32])),
  secs: fc.nat(65535),
  flags: fc.nat(65535),
  chaddr: fc.uint8Array({ maxLength: 16 }),
  sname: fc.constantFrom("", "server"),
  file: fc.constantFrom("", "b/é.efi", "x".repeat(127)),
  options: fc.array(fc.tuple(code, fc.oneof(fc.uint8Array(), fc.uint8Array({ maxLength: 600, size: "max" }))), {
    maxLength: 12,
  }).map((list) => new Map(list)),
}, { noNullPrototype: true });

Deno.test("a real UEFI discover decodes", () => {
  const { op, xid, flags, chaddr, options } = decodeDhcp(capture("uefi-pxe-discover"));
  assert.deepEqual([op, xid, flags, Buffer.from(chaddr).toString("hex")], [1, 0x531257c7, 0x8000, "525400123456"]);
  assert.deepEqual([[...options.keys()], String(options.get(60))], [
    [53, 57, 55, 97, 94, 93, 60],
    "PXEClient:Arch:00007:UNDI:003000",
  ]);
});

Deno.test("overloaded fields are read in RFC 3396's order, and a long option is joined", () => {
  const bytes = capture("uefi-pxe-discover").fill(0, 240);
  bytes.set([52, 1, 3, 67, 1, 97, 255], 240);
  bytes.set([67, 1, 98, 255], 108);
  bytes.set([0, 67, 1, 99, 255], 44);
  const { options, file, sname } = decodeDhcp(bytes);
  assert.deepEqual([String.fromCharCode(...options.get(67)), file, sname], ["abc", "", ""]);
});

Deno.test("property: what is encoded decodes the same, less only the options reported as dropped", () => {
  fc.assert(
    fc.property(packets, fc.constantFrom(548, 1472, 9000), (packet, limit) => {
      const { bytes, dropped } = encodeDhcp(packet, limit);
      const relay = packet.options.get(82);
      assert.ok(bytes.length >= 300 && bytes.length <= limit + (relay ? relay.length + 6 : 0));
      assert.ok(limit < 9000 || dropped.length === 0);
      assert.deepEqual(decodeDhcp(bytes), {
        ...packet,
        options: new Map([...packet.options].filter(([code]) => !dropped.includes(code))),
      });
    }),
    RUNS,
  );
});

Deno.test("property: any bytes decode, or are refused as malformed", () => {
  const header = capture("uefi-pxe-discover").subarray(0, 240);
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 400, size: "max" }), fc.boolean(), (noise, hasHeader) => {
      try {
        decodeDhcp(hasHeader ? Buffer.concat([header, noise]) : noise);
      } catch (error) {
        assert.ok(error instanceof DhcpFormatError, error);
      }
    }),
    RUNS,
  );
});

Deno.test("option values encode by their shape, and print", () => {
  const cases = [
    ["routers", ["192.0.2.1", "192.0.2.2"], "c0000201c0000202", "192.0.2.1, 192.0.2.2"],
    ["time-offset", -3600, "fffff1f0", "-3600"],
    ["IP_Forwarding", false, "00", "0"],
    ["17", "/srv", "2f737276", "/srv"],
    ["121", "0.0.0.0/0 via 192.0.2.1", "00c0000201", "0x00c0000201"],
    ["43", { hex: "06:01:08" }, "060108", "0x060108"],
  ];
  for (const [key, value, hex, text] of cases) {
    const bytes = encodeOptionValue(findOption(key), value);
    assert.deepEqual([Buffer.from(bytes).toString("hex"), formatOptionValue(findOption(key), bytes)], [hex, text]);
  }
  for (
    const [key, value] of [["mtu", 70_000], ["dns", "example.com"], ["dns", []], ["224", 1], ["224", { hex: "abc" }], [
      "domain-search",
      "a b",
    ]]
  ) {
    assert.throws(() => encodeOptionValue(findOption(key), value), Error, key);
  }
  assert.deepEqual(["0", "255", "-3", "nonsense"].map(findOption), [undefined, undefined, undefined, undefined]);
});
