import assert from "node:assert/strict";
import { declarations, writeStarter } from "../../../infra/starter/mod.ts";
import * as real from "../../../mod.ts";
import * as packaged from "../../../packaging/npm/mod.js";
import { tempDir } from "../../support/temp.ts";

const TYPES = ".bootloom/types/bootloom.d.ts";

Deno.test("the declarations hold every type and function that a fleet can import", () => {
  const folder = new URL("../../../infra/types/", import.meta.url);
  const types = [...Deno.readDirSync(folder)].flatMap(({ name }) =>
    Deno.readTextFileSync(new URL(name, folder)).match(/^export (interface|type) \w+/gm) ?? []
  );
  const text = declarations();
  assert.ok(types.length > 30);
  for (const line of [...types, ...Object.keys(real).map((name) => `export declare function ${name}`)]) {
    assert.ok(text.includes(line), `infra/starter/declarations.ts lacks: ${line}`);
  }
  assert.doesNotMatch(text, /^import /m);
});

Deno.test("the npm package's module behaves like the one that fleets get", () => {
  assert.deepEqual(Object.keys(packaged), Object.keys(real));
  for (const source of ["NAME", { file: "a" }]) assert.deepEqual(packaged.secret(source), real.secret(source));
  for (const { secret } of [packaged, real]) assert.throws(() => `${secret("A")}`, /cannot be joined into text/);
});

Deno.test("init keeps the files that are there, and says what they lack", () => {
  const mine = { "fleet.ts": "mine", ".gitignore": "*.o\n", "deno.jsonc": "{}", "tsconfig.json": "{}", [TYPES]: "x" };
  using dir = tempDir({ ...mine, "files/linux": "kernel" });
  const files = writeStarter(dir.path);
  assert.deepEqual(new Set(files.map(({ outcome }) => outcome)), new Set(["kept"]));
  assert.deepEqual(files.filter(({ advice }) => advice).map(({ path }) => path), Object.keys(mine).slice(1));
  for (const [name, text] of Object.entries(mine)) assert.equal(Deno.readTextFileSync(`${dir.path}/${name}`), text);
  assert.throws(() => Deno.statSync(`${dir.path}/deno.json`), Deno.errors.NotFound);
});

Deno.test("a second init renews only its own copy of the types", () => {
  using dir = tempDir();
  assert.ok(writeStarter(`${dir.path}/a/b`).every(({ outcome }) => outcome === "created"));
  dir.write(`a/b/${TYPES}`, declarations().slice(0, 500));
  assert.deepEqual(
    writeStarter(`${dir.path}/a/b`).filter(({ outcome, advice }) => outcome !== "kept" || advice),
    [{ path: TYPES, outcome: "updated" }],
  );
  assert.equal(Deno.readTextFileSync(`${dir.path}/a/b/${TYPES}`), declarations());
});
