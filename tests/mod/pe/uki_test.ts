import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { bytesContent, fileContent, readContent } from "../../../mod/content/mod.ts";
import { parsePe, PeError, prepareUki } from "../../../mod/pe/mod.ts";
import { testWith } from "../../support/needs.ts";
import { tempDir } from "../../support/temp.ts";
import { quickStore, run } from "../pki/support.ts";

const STUB = "/usr/lib/systemd/boot/efi/linuxx64.efi.stub";

/** A PE32+ EFI application with one section, no `.sbat`, and headers too small for more than three sections. */
function tinyPe({ machine = 0xaa64, dll = 0 } = {}) {
  const pe = Buffer.alloc(1024).fill("1f2003d5", 368, 512, "hex").fill(0xcc, 512);
  pe.write("MZ");
  pe.write("PE", 64);
  pe.write(".text", 328);
  const words = { 68: machine, 70: 1, 84: 240, 86: 2, 88: 0x20b, 156: 10, 158: dll };
  const longs = { 60: 64, 120: 4096, 124: 512, 144: 8192, 148: 512, 196: 16, 336: 512, 340: 4096, 344: 512, 348: 512 };
  for (const [at, value] of Object.entries(words)) pe.writeUInt16LE(value, Number(at));
  for (const [at, value] of Object.entries(longs)) pe.writeUInt32LE(value, Number(at));
  return pe;
}

const tinyParts = (more = {}) => ({
  stub: bytesContent(tinyPe()),
  kernel: bytesContent(tinyPe()),
  initrds: [],
  ...more,
});

async function signingIdentity() {
  using dir = tempDir();
  return await quickStore(dir.path).signingIdentity();
}
const identity = await signingIdentity();

async function sbverify(dir, image, cert = identity.cert) {
  return await run("sbverify", ["--cert", dir.write("trusted.pem", cert), dir.write("image.efi", image)]);
}

testWith(
  [STUB, "sbverify", "objcopy"],
  "sbverify accepts each host's image, and refuses a changed byte or another key",
  async () => {
    using dir = tempDir({ kernel: tinyPe({ machine: 0x8664 }), a: "first", b: "b".repeat(1_200_001) });
    const [kernel, a, b] = ["kernel", "a", "b"].map((name) => fileContent(`${dir.path}/${name}`));
    const base = await prepareUki({ stub: fileContent(STUB), kernel, initrds: [a, b] });
    for (const cmdline of ["", "x".repeat(2047), "hostname=né quiet"]) {
      const result = await sbverify(dir, readContent(await base.sign(cmdline, identity)));
      assert.deepEqual(result, { code: 0, out: "Signature verification OK\n" });
    }
    const dumps = ["linux", "initrd", "cmdline", "sbat"].flatMap((name) => ["--dump-section", `.${name}=${name}.out`]);
    await run("objcopy", [...dumps, "image.efi", "copy.efi"], { cwd: dir.path });
    const section = (name) => Buffer.from(Deno.readFileSync(`${dir.path}/${name}.out`));
    assert.deepEqual(section("linux"), tinyPe({ machine: 0x8664 }));
    assert.ok(section("initrd").toString() === `first\0\0\0${"b".repeat(1_200_001)}`);
    assert.match(section("cmdline").toString(), /^hostname=né quiet\0+$/);
    assert.match(section("sbat").toString(), /^sbat,1,.*\nsystemd/);

    const image = readContent(await base.sign("quiet", identity));
    for (const { fileOffset } of parsePe(image).sections.slice(-3)) {
      assert.equal((await sbverify(dir, image.with(fileOffset, image[fileOffset] ^ 1))).code, 1);
    }
    const stranger = await quickStore(`${dir.path}/other`).serverIdentity(["192.0.2.1"]);
    assert.equal((await sbverify(dir, readContent(await base.sign("quiet", stranger)))).code, 1);
  },
);

testWith(["sbverify"], "a stub with small headers and no .sbat gains room and the section", async () => {
  using dir = tempDir();
  const base = await prepareUki(tinyParts({
    stub: bytesContent(tinyPe({ dll: 0x140 })),
    devicetree: bytesContent(Uint8Array.of(0xd0, 0x0d, 0xfe, 0xed)),
    initrds: [bytesContent("initrd")],
  }));
  const image = readContent(await base.sign("quiet", identity));
  const { arch, headerSize, sections, dllCharacteristics } = parsePe(image);
  assert.deepEqual([base.arch, arch, headerSize], ["arm64", "arm64", 1024]);
  assert.equal(dllCharacteristics, 0x40, "no NX promise for a kernel that makes none");
  assert.equal(sections.map(({ name }) => name).join(" "), ".text .osrel .sbat .dtb .initrd .linux .cmdline");
  assert.equal(image[sections[0].fileOffset], 0xcc);
  assert.deepEqual(await sbverify(dir, image), { code: 0, out: "Signature verification OK\n" });
});

Deno.test("an image repeats byte for byte on another node, and signing never reads the kernel again", async () => {
  using dir = tempDir({ one: tinyPe(), two: tinyPe() });
  const prepare = (name) => prepareUki(tinyParts({ kernel: fileContent(`${dir.path}/${name}`) }));
  const [one, two] = [await prepare("one"), await prepare("two")];
  const [first, again] = [await one.sign("a", identity), await two.sign("a", identity)];
  assert.deepEqual(readContent(again), readContent(first));
  assert.equal(again.tag, first.tag);
  Deno.removeSync(`${dir.path}/one`);
  const other = await one.sign("b", identity);
  assert.notEqual(other.tag, first.tag);
  assert.equal(other.size, first.size);
  assert.ok(other.extents.some((extent) => extent.path === `${dir.path}/one`));
});

Deno.test("parts and command lines that cannot boot are refused with the cause", async () => {
  const base = await prepareUki(tinyParts());
  await assert.rejects(base.sign("é".repeat(1024), identity), /2048 bytes, and Linux takes at most 2047/);
  await assert.rejects(base.sign("a\0b", identity), /control character/);
  await assert.rejects(base.sign("a\nb", identity), /line break/);
  await assert.rejects(base.sign("a=😀", identity), /above U\+FFFF/);
  const huge = { size: 2 ** 32, tag: "huge", extents: [] };
  for (
    const [parts, cause] of [
      [{ kernel: bytesContent(tinyPe({ machine: 0x8664 })) }, /kernel is for x64 but the stub is for arm64/],
      [{ kernel: bytesContent(Uint8Array.of(0x1f, 0x8b, 8)) }, /kernel is not an EFI program: it is compressed/],
      [{ kernel: bytesContent(tinyPe().subarray(0, 900)) }, /kernel is not an EFI program: .*cut short/],
      [{ kernel: await base.sign("", identity) }, /kernel is already a unified kernel image/],
      [{ stub: bytesContent("") }, /stub is not an EFI program: it does not start with MZ/],
      [{ devicetree: bytesContent("/dts-v1/;") }, /not a compiled one/],
      [{ initrds: [huge] }, /4 GiB/],
    ]
  ) await assert.rejects(prepareUki(tinyParts(parts)), cause);
});

Deno.test("property: a damaged stub is refused with a PeError, or gives an image that parses", async () => {
  const edits = fc.array(fc.tuple(fc.nat(370), fc.nat(255)), { maxLength: 6 });
  await fc.assert(
    fc.asyncProperty(edits, fc.option(fc.nat(1024), { nil: 1024, freq: 2 }), async (changes, length) => {
      const stub = tinyPe();
      for (const [at, byte] of changes) stub[at] = byte;
      const base = await prepareUki(tinyParts({ stub: bytesContent(stub.subarray(0, length)) })).catch((error) => {
        assert.ok(error instanceof PeError, error.stack);
      });
      if (base) assert.equal(parsePe(readContent(await base.sign("x", identity))).sections.at(-1).name, ".cmdline");
    }),
    { seed: 3, numRuns: 60 * Number(Deno.env.get("FUZZ") ?? 1) },
  );
});
