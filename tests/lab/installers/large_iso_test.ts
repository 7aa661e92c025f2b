import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { ContentReader, fileContent } from "../../../mod/content/mod.ts";
import { openImage } from "../../../mod/iso/mod.ts";
import { testWith } from "../../support/needs.ts";
import { tempDir } from "../../support/temp.ts";

const GIB = 2 ** 30;

// genisoimage's UDF extents hold just under 1 GiB, and an ISO 9660 extent just under 4.
for (
  const [writer, size] of [
    ["xorriso -as mkisofs -iso-level 3 -R", 4 * GIB + 50_001],
    ["genisoimage -udf", GIB + 50_001],
  ]
) {
  testWith([writer.split(" ")[0]], `a file of several extents reads back from ${writer}`, () => {
    using dir = tempDir({ "in/install.wim": "" });
    const seam = size - 100_000;
    const tail = Uint8Array.from({ length: 100_000 }, (_, i) => i % 251 + 1);
    Deno.truncateSync(`${dir.path}/in/install.wim`, seam);
    Deno.writeFileSync(`${dir.path}/in/install.wim`, tail, { append: true });
    // Sparse, so that it takes no room on the disk.
    const pack = `${writer} -quiet in | dd of=out.iso bs=1M iflag=fullblock conv=sparse`;
    execFileSync("sh", ["-c", pack], { cwd: dir.path, stdio: "pipe" });

    const content = openImage(fileContent(`${dir.path}/out.iso`)).find("install.wim");
    assert.deepEqual([content.size, content.extents.length], [size, 2]);
    using reader = new ContentReader(content);
    assert.deepEqual(reader.read(seam, 200_000), tail);
  });
}
