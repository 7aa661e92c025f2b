import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import fc from "fast-check";
import { bytesContent, fileContent, readContent } from "../../../mod/content/mod.ts";
import { ImageError, openImage } from "../../../mod/iso/mod.ts";
import { Source } from "../../../mod/iso/volume.ts";
import { makeIso } from "../../support/iso.ts";
import { testWith } from "../../support/needs.ts";
import { tempDir } from "../../support/temp.ts";

const noise = (seed, length) => new Uint8Array(createHash("shake256", { outputLength: length }).update(seed).digest());
const text = (content) => new TextDecoder().decode(readContent(content));

const PLAIN = {
  "empty": new Uint8Array(),
  "one.bin": noise("a", 1),
  "boot/sector.bin": noise("b", 2048),
  "boot/x/large.img": noise("c", 300_001),
  // Enough names to fill several sectors.
  ...Object.fromEntries(Array.from({ length: 120 }, (_, i) => [`pool/p${i}.deb`, noise(`${i}`, 10 + i)])),
};
const NAMED = { ...PLAIN, "Mixed Case/blåbær+日本_1.0~rc1.tar.gz": noise("d", 5000), ".treeinfo": noise("e", 9) };
const UNIX = { ...NAMED, ["n".repeat(250)]: noise("f", 7), "a/b/c/d/e/f/g/h/i/j/deep": noise("g", 99) };

function packed(tool, files, options, links = {}) {
  using dir = tempDir(Object.fromEntries(Object.entries(files).map(([name, data]) => [`in/${name}`, data])));
  for (const [name, target] of Object.entries(links)) Deno.symlinkSync(target, `${dir.path}/in/${name}`);
  return Buffer.from(Deno.readFileSync(makeIso(tool, `${dir.path}/in`, `${dir.path}/out.iso`, options)));
}

function walk(image, path = "", depth = 12) {
  return (image.list(path) ?? []).flatMap(({ name, kind }) =>
    kind !== "folder" ? [path + name] : depth ? walk(image, `${path}${name}/`, depth - 1) : []
  );
}

for (
  const [tool, options, format, files] of [
    ["xorriso", ["-R", "-J", "-joliet-long", "-rr_reloc_dir", "moved"], "rock-ridge", UNIX],
    ["xorriso", ["--norock", "-J"], "joliet", NAMED],
    ["genisoimage", ["-R"], "rock-ridge", UNIX],
    ["genisoimage", ["-J"], "joliet", NAMED],
    ["genisoimage", ["-udf"], "udf", NAMED],
    ["genisoimage", [], "iso9660", PLAIN],
  ]
) {
  testWith([tool], `${format} from ${tool} reads back byte for byte`, () => {
    const image = openImage(bytesContent(packed(tool, files, [...options, "-V", "MY DISC"])));
    assert.deepEqual([image.label, image.format], ["MY DISC", format]);
    const names = Object.keys(files).map((name) => format === "iso9660" ? name.toUpperCase() : name);
    assert.deepEqual(walk(image).sort(), names.sort());
    for (const [name, data] of Object.entries(files)) assert.deepEqual(readContent(image.find(name)), data, name);
    assert.deepEqual(readContent(image.find("/BOOT//x/../Sector.BIN")), files["boot/sector.bin"]);
    assert.equal(image.list("boot/x")[0].size, 300_001);
    for (const path of ["boot", "missing", "one.bin/x"]) assert.equal(image.find(path), undefined);
    assert.equal(image.list("one.bin"), undefined);
  });
}

for (const tool of ["xorriso", "genisoimage"]) {
  testWith([tool], `links from ${tool} are followed, and never out of the image`, () => {
    const long = `${"d".repeat(100)}/${"e".repeat(100)}/${"f".repeat(100)}`;
    const files = { "dists/12/Release": "r", "etc/passwd": "inside", [long]: "far", "Same": "upper", "same": "lower" };
    const links = {
      "debian": ".",
      "dists/stable": "12",
      "dists/up": "../../../etc/passwd",
      "dists/absolute": "/etc/passwd",
      "far": long,
      "loop": "loop",
      "dangling": "nowhere",
    };
    const image = openImage(bytesContent(packed(tool, files, ["-R"], links)));
    assert.deepEqual(
      ["debian/debian/dists/stable/Release", "dists/up", "dists/absolute", "far", "Same", "same"]
        .map((path) => text(image.find(path))),
      ["r", "inside", "inside", "far", "upper", "lower"],
    );
    assert.deepEqual([image.find("loop"), image.find("dangling")], [undefined, undefined]);
  });
}

testWith(["xorriso"], "a file is a slice of the ISO on disk, and a replaced ISO is noticed", () => {
  using dir = tempDir({ "in/a/kernel": "bytes", "in/b/other": "x" });
  const path = makeIso("xorriso", `${dir.path}/in`, `${dir.path}/out.iso`);
  const image = openImage(fileContent(path));
  assert.deepEqual(image.find("a/kernel").extents.map((extent) => [extent.path, extent.length]), [[path, 5]]);
  Deno.truncateSync(path, 40_000);
  assert.throws(() => image.find("b/other"), /changed while it was being read/);
});

testWith(["genisoimage"], "damage and truncation are named", () => {
  const open = (bytes) => walk(openImage(bytesContent(bytes)));
  assert.throws(() => open(new Uint8Array()), /not an ISO/);
  assert.throws(() => open(noise("html", 100_000)), /not an ISO/);
  const iso = packed("genisoimage", PLAIN, ["-R"]);
  assert.throws(() => open(iso.subarray(0, 100_000)), /truncated or damaged: the volume ends at byte \d+.*100000/);
  const root = iso.readUInt32LE(16 * 2048 + 158) * 2048;
  assert.throws(() => open(Buffer.from(iso).fill(0, root, root + 2048)), /damaged: there is no folder/);
  const size = iso.indexOf("ONE.BIN;1") - 33 + 10;
  assert.throws(() => open(Buffer.from(iso).fill(9, size, size + 1)), /disagrees with itself/);
  assert.throws(
    () => openImage(bytesContent(Buffer.from(iso).fill(9, size, size + 8))).find("one.bin"),
    /one.bin ends/,
  );
  assert.throws(() => open(Buffer.from(iso).fill(0x7f, root + 10, root + 18)), /a folder claims \d+ bytes/);
  const udf = packed("genisoimage", PLAIN, ["-udf"]);
  udf[udf.indexOf("one.bin")] ^= 1;
  assert.throws(() => open(udf), /UDF file name fails its checksum/);
});

testWith(["genisoimage"], "a Rock Ridge record that continues into itself is refused", () => {
  const iso = packed("genisoimage", { ["n".repeat(250)]: "x" }, ["-R"]);
  const entry = iso.indexOf("CE\x1c\x01", iso.indexOf("NNNNNNNN"));
  iso.writeUInt32LE(Math.floor(entry / 2048), entry + 4);
  iso.writeUInt32LE(entry % 2048, entry + 12);
  iso.writeUInt32LE(28, entry + 20);
  assert.throws(() => openImage(bytesContent(iso)).list(""), /continues without end/);
});

Deno.test("one look-up may read only so much", () => {
  const source = new Source(bytesContent(new Uint8Array(1 << 20)));
  const read = (times) =>
    source.use(() => {
      for (let i = 0; i < times; i++) source.read(0, 1 << 20, "a record");
    });
  assert.throws(() => read(200), /too many records/);
  read(1);
});

testWith(["genisoimage"], "property: a changed image reads or throws ImageError", () => {
  const files = { "a/b/file": "text", ["n".repeat(60)]: "x", "c": "y" };
  for (const options of [["-R"], ["-J"], ["-udf"]]) {
    const iso = packed("genisoimage", files, [...options, "-no-pad"], options[0] === "-R" ? { link: "a/../c" } : {});
    // Most of an image is zeros that nothing reads.
    const used = [];
    for (let at = 0; at < iso.length; at++) if (iso[at]) used.push(at);
    const edits = fc.array(fc.tuple(fc.nat(used.length - 1), fc.nat(255), fc.constantFrom(1, 1, 8)), { maxLength: 12 });
    fc.assert(
      fc.property(edits, (changes) => {
        const bytes = Buffer.from(iso);
        for (const [at, value, count] of changes) bytes.subarray(used[at], used[at] + count).fill(value);
        try {
          const image = openImage({ size: bytes.length, tag: "t", extents: [bytes] });
          for (const path of walk(image, "", 3)) assert.ok((image.find(path)?.size ?? 0) <= bytes.length);
        } catch (error) {
          if (!(error instanceof ImageError)) throw error;
        }
      }),
      { seed: 9660, numRuns: 200 * Number(Deno.env.get("FUZZ") ?? 1) },
    );
  }
});
