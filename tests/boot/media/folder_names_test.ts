import assert from "node:assert/strict";
import { nameInAnyCase } from "../../../boot/media/folder_names.ts";
import { tempDir } from "../../support/temp.ts";

Deno.test("a folder is listed once for many missing names, and again after it changes", async () => {
  using dir = tempDir({ "boot/Bcd": "", "boot/BCD": "" });
  const folder = `${dir.path}/boot`;
  const [{ readDir }, { now }] = [Deno, Date];
  let listings = 0;
  try {
    Deno.readDir = (path) => (listings++, readDir(path));
    Date.now = () => now() + 60_000;
    const found = [
      await nameInAnyCase(folder, "bcd"),
      await nameInAnyCase(folder, "x"),
      await nameInAnyCase(folder, "y"),
    ];
    assert.deepEqual([found, listings], [["BCD", undefined, undefined], 1]);
    Date.now = now;
    dir.write("boot/X", "");
    assert.equal(await nameInAnyCase(folder, "x"), "X");
  } finally {
    Deno.readDir = readDir;
    Date.now = now;
  }
});
