import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fc from "fast-check";
import {
  bytesContent,
  ContentReader,
  fileContent,
  joinContent,
  OpenContent,
  readContent,
  SharedBlocks,
  sliceContent,
} from "../../../mod/content/mod.ts";
import { tempDir } from "../../support/temp.ts";

const textOf = (bytes) => new TextDecoder().decode(bytes);

Deno.test("property: any slice of joined pieces reads as the same slice of their text", async () => {
  using dir = tempDir({ a: "0123456789" });
  const file = fileContent(`${dir.path}/a`);
  const whole = joinContent([bytesContent("abc"), file, bytesContent(""), sliceContent(file, 2, 3), bytesContent("z")]);
  const text = "abc0123456789234z";
  using opened = await OpenContent.open(whole);
  await fc.assert(
    fc.asyncProperty(fc.nat(text.length), fc.nat(text.length), async (start, length) => {
      using reader = new ContentReader(whole);
      const expected = text.slice(start, start + length);
      assert.deepEqual(
        [
          reader.read(start, length),
          readContent(sliceContent(whole, start, expected.length)),
          await opened.readInto(start, new Uint8Array(length)),
        ].map(textOf),
        [expected, expected, expected],
      );
    }),
    { seed: 6, numRuns: 300 },
  );
});

Deno.test("a reader keeps a file that is renamed over, and refuses one that is rewritten", () => {
  using dir = tempDir({ a: "old", b: "old", next: "newer" });
  using renamed = new ContentReader(fileContent(`${dir.path}/a`));
  using rewritten = new ContentReader(fileContent(`${dir.path}/b`));
  Deno.renameSync(`${dir.path}/next`, `${dir.path}/a`);
  dir.write("b", "newer");
  assert.equal(textOf(renamed.read(0, 9)), "old");
  assert.throws(() => rewritten.read(0, 9), /changed while it was being read/);
});

Deno.test("a reader that does not block does the same, and names the cause when it cannot open a file", async () => {
  using dir = tempDir({ a: "old", b: "old", next: "newer" });
  const [a, b, next] = ["a", "b", "next"].map((name) => fileContent(`${dir.path}/${name}`));
  using renamed = await OpenContent.open(a);
  using rewritten = await OpenContent.open(b);
  Deno.renameSync(`${dir.path}/next`, `${dir.path}/a`);
  dir.write("b", "newer");
  assert.equal(textOf(await renamed.readInto(0, new Uint8Array(9))), "old");
  await assert.rejects(rewritten.readInto(0, new Uint8Array(9)), /changed while it was being read/);
  await assert.rejects(OpenContent.open(a), /changed while it was being read/);
  await assert.rejects(OpenContent.open(next), Deno.errors.NotFound);
});

Deno.test("readers share a file's blocks, and a block on loan is never reused", async () => {
  const bytes = randomBytes(600_000);
  using dir = tempDir({ a: bytes });
  const file = fileContent(`${dir.path}/a`);
  using plain = await OpenContent.open(file);
  using prefixed = await OpenContent.open(joinContent([bytesContent("abc"), file]));
  const blocks = new SharedBlocks(512 << 10);
  const loans = await Promise.all([
    blocks.borrow(plain, 10, 5),
    blocks.borrow(prefixed, 13, 5),
    blocks.borrow(plain, 300_000, 5),
  ]);
  assert.equal(loans[0].bytes.buffer, loans[1].bytes.buffer);
  assert.equal(await blocks.borrow(plain, 599_990, 99), undefined, "both blocks are in use");
  loans[2].giveBack();
  loans[0].giveBack();
  assert.deepEqual([...(await blocks.borrow(plain, 599_990, 99)).bytes], [...bytes.subarray(599_990)]);
  assert.deepEqual([[...loans[1].bytes], textOf((await blocks.borrow(prefixed, 1, 99)).bytes)], [
    [...bytes.subarray(10, 15)],
    "bc",
  ]);
});
