import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { generateKeyPairSync, randomBytes, verify } from "node:crypto";
import { crc32 } from "node:zlib";
import fc from "fast-check";
import {
  compressBlock,
  ContainerError,
  expandBlock,
  inspectContainer,
  packContainer,
  parseSigningKey,
} from "../../../mod/lz4/mod.ts";
import { testWith } from "../../support/needs.ts";

const RUNS = { seed: 6, numRuns: 200 * Number(Deno.env.get("FUZZ") ?? 1) };
const LIBLZ4 = `/usr/lib/${Deno.build.arch}-linux-gnu/liblz4.so.1`;
const PARTS = { firmware: Buffer.from("hello"), dtb: Buffer.from("d00dfeed", "hex") };
// NetBoot's own inspect_container.py accepts these bytes.
const EXAMPLE = Buffer.from(
  "4e42200040000000100000000d947a1a01000101050000005068656c6c6f0000" +
    "10000000401f5d25010002010400000040d00dfeed0000000000000062e1c61c",
  "hex",
);
const { privateKey: key, publicKey } = generateKeyPairSync("ed25519");

/** Runs of noise and of repeats, so that blocks have long literals, long matches and short tails. */
const images = fc.array(fc.tuple(fc.uint8Array({ minLength: 1, maxLength: 300 }), fc.integer({ min: 1, max: 400 })), {
  minLength: 1,
  maxLength: 6,
}).map((runs) => Buffer.concat(runs.map(([bytes, times]) => Buffer.alloc(bytes.length + times * times % 997, bytes))));

/** Changes a container and mends its CRCs, as a faulty builder would leave it. */
function altered(container, change) {
  const file = Buffer.from(container);
  change(file);
  for (let at = container[3] ? 104 : 8; at < file.length; at += 8 + file.readUInt32LE(at)) {
    file.writeUInt32LE(crc32(file.subarray(0, at + 4)), at + 4);
  }
  return file;
}

testWith([LIBLZ4], "property: liblz4 expands our blocks, and we expand those of LZ4-HC", () => {
  const library = Deno.dlopen(LIBLZ4, {
    LZ4_decompress_safe: { parameters: ["buffer", "buffer", "i32", "i32"], result: "i32" },
    LZ4_compress_HC: { parameters: ["buffer", "buffer", "i32", "i32", "i32"], result: "i32" },
  });
  const judge = (image) => {
    const [ours, out] = [compressBlock(image), Buffer.alloc(image.length)];
    assert.equal(library.symbols.LZ4_decompress_safe(ours, out, ours.length, out.length), image.length);
    assert.ok(out.equals(image));
    const theirs = Buffer.alloc(image.length * 2 + 32);
    const length = library.symbols.LZ4_compress_HC(image, theirs, image.length, theirs.length, 9);
    const { data, used } = expandBlock(theirs, image.length);
    assert.ok(used === length && image.equals(data));
  };
  fc.assert(fc.property(images, judge), RUNS);
  for (let length = 1; length < 80; length++) judge(Buffer.alloc(length));
  judge(Buffer.concat([randomBytes(200_000), Buffer.alloc(3 << 20), Deno.readFileSync(LIBLZ4)]));
  library.close();
});

Deno.test("the smallest container is byte for byte the one that NetBoot's tool accepts", () => {
  assert.deepEqual(packContainer(PARTS), EXAMPLE);
  const { partitions, warnings } = inspectContainer(EXAMPLE);
  assert.deepEqual(partitions.map(({ type, size }) => [type, size]), [["firmware", 5], ["device tree", 4]]);
  assert.deepEqual(warnings, []);
  assert.deepEqual(inspectContainer(Buffer.concat([EXAMPLE, Buffer.alloc(2)])).warnings, [
    "2 bytes follow the last separator",
  ]);
});

Deno.test("signatures cover the header, and each partition's header with its expanded image", () => {
  const file = packContainer({ ...PARTS, key });
  assert.equal(file.toString("base64url", 8, 40), publicKey.export({ format: "jwk" }).x);
  assert.ok(verify(null, file.subarray(0, 8), publicKey, file.subarray(40, 104)));
  assert.ok(verify(null, Buffer.concat([file.subarray(112, 120), PARTS.firmware]), publicKey, file.subarray(120, 184)));
  assert.equal(crc32(file), 0x2144df1c);
  assert.equal(inspectContainer(file).signature, "ed25519");
});

Deno.test("an error names the damaged part", () => {
  const flipped = (at) => Buffer.from(EXAMPLE).fill(EXAMPLE[at] ^ 1, at, at + 1);
  const signed = packContainer({ ...PARTS, key });
  for (
    const [file, message] of [
      [flipped(0), /the header: its magic/],
      [flipped(5), /the header: .*CRC at byte 12/],
      [flipped(26), /partition 1 \(firmware\): .*CRC at byte 36/],
      [flipped(50), /partition 2 \(device tree\): .*CRC at byte 60/],
      [EXAMPLE.subarray(0, 52), /partition 2 \(device tree\): the file is truncated/],
      [altered(EXAMPLE, (file) => file[2] = 0x30), /the header: it counts 3 partitions, and there are 2/],
      [altered(EXAMPLE, (file) => file[3] = 2), /the header: its signature scheme is 2/],
      [altered(EXAMPLE, (file) => file[20] = 9), /partition 1 \(firmware\): the LZ4 block refers 0 bytes back/],
      [altered(EXAMPLE, (file) => file[20] = 4), /partition 1 \(firmware\): the LZ4 block gives more than 4/],
      [altered(EXAMPLE, (file) => file[23] = 255), /partition 1 \(firmware\): its size is 4278190085/],
      [altered(signed, (file) => file[41] ^= 1), /the header: its signature does not match/],
      [altered(signed, (file) => file[186] ^= 1), /partition 1 \(firmware\): its signature does not match/],
    ]
  ) assert.throws(() => inspectContainer(file), message);
});

Deno.test("a partition may be raw", () => {
  const raw = altered(EXAMPLE, (file) => file.fill(0, 19, 20).write("hello\0", 24));
  const [theirs, ours] = [raw, EXAMPLE].map((file) => inspectContainer(file).partitions[0]);
  assert.deepEqual([theirs.encoding, theirs.sha256], ["raw", ours.sha256]);
});

Deno.test("an empty part and a key of another kind are refused", () => {
  assert.throws(() => packContainer({ ...PARTS, dtb: new Uint8Array() }), /the device tree is empty/);
  assert.throws(() => parseSigningKey("text"), /not an unencrypted private key/);
  const other = generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({ type: "pkcs8", format: "pem" });
  assert.throws(() => parseSigningKey(other), /of type ec/);
});

Deno.test("property: any changed bit or cut is reported, and a damaged block is refused or fills its size", () => {
  fc.assert(
    fc.property(images, fc.boolean(), fc.nat(), fc.nat(7), (firmware, isSigned, at, bit) => {
      const file = packContainer({ ...PARTS, firmware, key: isSigned ? key : undefined });
      assert.throws(() => inspectContainer(file.subarray(0, at % file.length)), ContainerError);
      file[at % file.length] ^= 1 << bit;
      assert.throws(() => inspectContainer(file), ContainerError);
      const block = compressBlock(firmware);
      block[at % block.length] ^= 1 << bit;
      try {
        assert.equal(expandBlock(block, firmware.length).data.length, firmware.length);
      } catch (error) {
        assert.match(error.message, /^the LZ4 block/);
      }
    }),
    RUNS,
  );
});
