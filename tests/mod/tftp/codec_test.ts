import assert from "node:assert/strict";
import fc from "fast-check";
import {
  decodeName,
  decodePacket,
  describePacket,
  encodePacket,
  formatListing,
  MalformedPacketError,
} from "../../../mod/tftp/mod.ts";
import { blockSizeForMtu, negotiate } from "../../../mod/tftp/negotiate.ts";
import { NetasciiDecoder, toNetascii } from "../../../mod/tftp/netascii.ts";
import { latin1 } from "./peer.ts";

const runs = { seed: 1350, numRuns: 200 * Number(Deno.env.get("FUZZ") ?? 1) };
const BOUNDS = { maxBlockSize: 1468, maxWindow: 64, timeoutMs: 1000, retries: 6, size: 5000 };

function answer(options, bounds = {}, mode = "octet") {
  const request = decodePacket(latin1(`\0\x01a\0${mode}\0${options.replaceAll(" ", "\0")}\0`));
  const { oack } = negotiate(request, { ...BOUNDS, ...bounds });
  return oack && describePacket(oack);
}

Deno.test("OVMF's size probe decodes", () => {
  const captured =
    "00017368696d7836342e656669006f63746574007473697a65003000626c6b73697a6500313436380077696e646f7773697a65003400";
  assert.equal(describePacket(Uint8Array.fromHex(captured)), "RRQ shimx64.efi octet tsize=0 blksize=1468 windowsize=4");
});

Deno.test("capitals, padding and a half option are tolerated", () => {
  for (const tail of ["", "\0\0\0\0", "tsize\0", "junk", "\0left\0over\0"]) {
    assert.equal(describePacket(latin1(`\0\x01A\0OCTET\0BlkSize\x00600\0${tail}`)), "RRQ A octet blksize=600");
  }
});

Deno.test("a name is UTF-8, or else Latin-1", () => {
  assert.equal(decodeName(new TextEncoder().encode("größe")), "größe");
  assert.equal(decodeName(latin1("a.efi\xff")), "a.efi\u00ff");
});

Deno.test("only what was asked is granted, within bounds", () => {
  assert.equal(answer("blksize 1468"), "OACK blksize=1468");
  assert.equal(answer("tsize 0 blksize 99999 windowsize 999"), "OACK tsize=5000 blksize=1468 windowsize=64");
  assert.equal(answer("blksize 1468", { maxBlockSize: blockSizeForMtu(1420, 4) }), "OACK blksize=1388");
  assert.equal(answer("blksize 1468", { maxBlockSize: blockSizeForMtu(1500, 6) }), "OACK blksize=1448");
  assert.equal(answer("timeout 255"), "OACK timeout=255");
  assert.equal(answer("blksize 7 windowsize 0 timeout 256 colour red"), undefined);
  assert.equal(answer("blksize -1 windowsize 1e1 timeout 0"), undefined);
  assert.equal(answer("tsize 0", {}, "netascii"), undefined);
  assert.equal(answer("tsize 0", { size: 0 }), "OACK tsize=0");
  assert.equal(answer("blksize 1464", { size: 1464 * 1463, avoidEmptyLastBlock: true }), "OACK blksize=1462");
});

Deno.test("a listing has the form that UEFI reads", async () => {
  const entries = [{ name: "a b.efi", size: 12, modified: new Date("2024-02-03T04:05:06.789Z") }];
  assert.deepEqual(await formatListing(entries), latin1("a b.efi\x0012 2024-02-03 04:05:06\0\0"));
  await assert.rejects(formatListing([{ ...entries[0], name: "a\0b" }]), RangeError);
});

Deno.test("property: a packet decodes to what was encoded", () => {
  const word = fc.stringMatching(/^[a-z0-9]{1,9}$/);
  const options = fc.array(fc.tuple(word, word), { maxLength: 5 }).map((pairs) => new Map(pairs));
  const number = fc.nat(0xffff);
  const packet = (type, fields) => fc.record({ type: fc.constant(type), ...fields }, { noNullPrototype: true });
  const request = { name: fc.uint8Array({ min: 1 }), mode: fc.constantFrom("octet", "netascii"), options };
  const any = fc.oneof(
    ...["read", "write", "directory"].map((type) => packet(type, request)),
    packet("data", { block: number, data: fc.uint8Array() }),
    packet("ack", { block: number }),
    packet("error", { code: number, message: fc.string() }),
    packet("oack", { options }),
  );
  fc.assert(fc.property(any, (sent) => assert.deepEqual(decodePacket(encodePacket(sent)), sent)), runs);
});

Deno.test("property: any bytes decode or are called malformed, and trace as one line", () => {
  const piece = fc.oneof(fc.constantFrom("\0", "a\0octet\0", "blksize\0", "8\0").map(latin1), fc.uint8Array());
  fc.assert(
    fc.property(fc.nat(8), fc.array(piece), (opcode, pieces) => {
      const bytes = Uint8Array.from([0, opcode, ...pieces.flatMap((part) => [...part])]);
      try {
        const packet = decodePacket(bytes);
        if (packet.mode) assert.ok(negotiate(packet, BOUNDS).blockSize <= 1468);
      } catch (error) {
        assert.ok(error instanceof MalformedPacketError, error);
      }
      assert.doesNotMatch(describePacket(bytes), /\p{Cc}/u);
    }),
    runs,
  );
});

Deno.test("property: netascii comes back whole wherever a block ends", () => {
  assert.deepEqual(toNetascii(latin1("a\nb\rc")), latin1("a\r\nb\r\0c"));
  fc.assert(
    fc.property(fc.array(fc.constantFrom(0, 10, 13, 65)), fc.nat(20), (bytes, cut) => {
      const wire = toNetascii(Uint8Array.from(bytes));
      const decoder = new NetasciiDecoder();
      assert.deepEqual([...decoder.decode(wire.slice(0, cut), false), ...decoder.decode(wire.slice(cut), true)], bytes);
    }),
    runs,
  );
});
