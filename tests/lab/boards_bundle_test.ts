import assert from "node:assert/strict";
import { run } from "../../mod/lab/mod.ts";
import { BINARY_FLAGS } from "../../packaging/flags.ts";
import { testWith } from "../support/needs.ts";
import { tempDir } from "../support/temp.ts";
import { TOP } from "./support/mod.ts";

testWith([], "the bundle carries LZ4's WebAssembly", async () => {
  using dir = tempDir({ fw: "firmware ".repeat(1000), dtb: "tree" });
  await run([`${TOP}/scripts/build`, "bundle", "--out", dir.path], { timeoutMs: 300_000 });
  const pack = "image pack --firmware fw --dtb dtb --output boot.img --json".split(" ");
  const { stdout } = await run([Deno.execPath(), "run", ...BINARY_FLAGS, "bootloom.js", ...pack], { cwd: dir.path });
  const [{ size, storedSize }] = JSON.parse(stdout).partitions;
  assert.ok(size === 9000 && storedSize < 100, stdout);
});
