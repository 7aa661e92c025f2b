import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { bytesContent } from "../../../mod/content/mod.ts";
import { detectLayout, openImage } from "../../../mod/iso/mod.ts";
import { makeIso } from "../../support/iso.ts";
import { testWith } from "../../support/needs.ts";
import { tempDir } from "../../support/temp.ts";

function imageOf(names, { options, data = "x" } = {}) {
  using dir = tempDir(Object.fromEntries(names.map((name) => [`in/${name}`, data])));
  return openImage(bytesContent(Deno.readFileSync(makeIso("genisoimage", `${dir.path}/in`, `${dir.path}/o`, options))));
}

const PXEBOOT = ["images/pxeboot/vmlinuz", "images/pxeboot/initrd.img"];
const DEBIAN = ["install.amd/vmlinuz", "install.amd/initrd.gz", "dists/trixie/Release", "pool/main/a.deb"];

testWith(["genisoimage"], "each distribution's layout is recognised", () => {
  for (
    const [layout, hasPackages, names] of [
      ["fedora", true, [...PXEBOOT, ".treeinfo", "BaseOS/repodata/repomd.xml"]],
      ["fedora", false, [...PXEBOOT, "images/install.img"]],
      ["ubuntu", true, ["casper/vmlinuz", "casper/initrd", "dists/noble/Release", "pool/a.deb"]],
      ["debian", false, ["linux", "initrd.gz", ".disk/info"]],
    ]
  ) {
    const expected = { layout, kernel: names[0], initrd: [names[1]], tree: "", hasPackages };
    assert.deepEqual(detectLayout(imageOf(names), "x86_64"), expected);
  }
  const windows = imageOf(["sources/boot.wim", "Boot/BCD", "Boot/boot.sdi"], { options: ["-udf"] });
  assert.deepEqual(detectLayout(windows, "x86_64").initrd, ["boot/bcd", "boot/boot.sdi"]);
});

testWith(["genisoimage"], "a Debian disc is recognised, with a word on its initrd", () => {
  for (const arch of ["x86_64", "i386"]) {
    const { kernel, initrdProblem } = detectLayout(imageOf(DEBIAN), arch);
    assert.equal(kernel, DEBIAN[0]);
    assert.match(initrdProblem, /netboot images/);
  }
  assert.throws(() => detectLayout(imageOf(DEBIAN), "arm64"), /for arm64; it holds .*install.amd\/vmlinuz/);
});

testWith(["genisoimage"], "another layout lists its candidates", () => {
  const image = imageOf(["arch/boot/vmlinuz-linux", "arch/boot/initramfs-linux.img", "README"]);
  assert.throws(() => detectLayout(image, "x86_64"), /: arch\/boot\/initramfs-linux.img, arch\/boot\/vmlinuz-linux$/);
  assert.throws(() => detectLayout(imageOf(["README"]), "x86_64"), /nothing in it looks like a kernel/);
});

testWith(["genisoimage"], "a kernel for another processor is refused", () => {
  const data = Buffer.alloc(128);
  data.write("MZ");
  data.write("\x40\0\0\0PE\0\0\x64\xaa", 0x3c, "latin1");
  const image = imageOf(["casper/vmlinuz", "casper/initrd"], { data });
  assert.equal(detectLayout(image, "arm64").layout, "ubuntu");
  assert.throws(() => detectLayout(image, "x86_64"), /is for arm64, not x86_64/);
});
