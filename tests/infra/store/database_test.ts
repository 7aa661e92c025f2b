import assert from "node:assert/strict";
import { Database, FORMAT } from "../../../infra/store/mod.ts";
import { tempDir } from "../../support/temp.ts";
import { fingerprint } from "./support.ts";

async function usedFolder() {
  const dir = tempDir();
  await (await Database.open(dir.path)).close();
  return dir;
}

Deno.test("a folder of a newer format is refused with no byte changed", async () => {
  using dir = await usedFolder();
  dir.write("format", `${FORMAT + 1}\n`);
  Deno.removeSync(`${dir.path}/lock`);
  const before = fingerprint(dir.path);
  await assert.rejects(Database.open(dir.path), /holds state of format 2, and this Bootloom reads up to 1/);
  assert.deepEqual(fingerprint(dir.path), before);
});

Deno.test("a database of a newer format is refused, whatever its folder says", async () => {
  using dir = tempDir();
  const database = await Database.open(dir.path);
  await database.write((kv) => kv.set(["format"], FORMAT + 1));
  await database.close();
  await assert.rejects(Database.open(dir.path), /format 2/);
});

Deno.test("one process has a folder at a time", async () => {
  using dir = tempDir();
  const database = await Database.open(dir.path);
  await assert.rejects(Database.open(dir.path), { name: "StateBusyError" });
  await database.close();
  await (await Database.open(dir.path)).close();
});

Deno.test("a database that is missing, empty or something else is never started afresh", async () => {
  for (const text of [undefined, "", "not a database ".repeat(500)]) {
    using dir = await usedFolder();
    for (const [name] of fingerprint(dir.path)) if (name.includes(".kv")) Deno.removeSync(`${dir.path}/${name}`);
    if (text !== undefined) dir.write("bootloom.kv", text);
    const before = fingerprint(dir.path);
    await assert.rejects(Database.open(dir.path), /is damaged .*restore a backup/);
    assert.deepEqual(fingerprint(dir.path), before);
  }
});

Deno.test("a node's folder is refused without its shared store, and --kv takes only a URL", async () => {
  using dir = tempDir({ "shared-store": "name\n" });
  await assert.rejects(Database.open(dir.path), /belongs to a node of a shared store/);
  await assert.rejects(Database.open(dir.path, "192.0.2.5:4512"), /takes the URL of a denokv server/);
});
