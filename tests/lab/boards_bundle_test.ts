import assert from "node:assert/strict";
import { run } from "../../mod/lab/mod.ts";
import { BINARY_FLAGS } from "../../packaging/flags.ts";
import { testWith } from "../support/needs.ts";
import { tempDir } from "../support/temp.ts";
import { TOP } from "./support/mod.ts";

testWith([], "the bundle carries LZ4's WebAssembly, and starts its threads with the binary's permissions", async () => {
  using dir = tempDir({ fw: "firmware ".repeat(1000), dtb: "tree" });
  await run([`${TOP}/scripts/build`, "bundle", "--out", dir.path], { timeoutMs: 300_000 });
  const pack = "image pack --firmware fw --dtb dtb --output boot.img --json".split(" ");
  const { stdout } = await run([Deno.execPath(), "run", ...BINARY_FLAGS, "bootloom.js", ...pack], { cwd: dir.path });
  const [{ size, storedSize }] = JSON.parse(stdout).partitions;
  assert.ok(size === 9000 && storedSize < 100, stdout);

  dir.write("user-data", `#cloud-config\n${"- a\n".repeat(3000)}b: [`);
  const profiles = {
    board: { type: "file", container: { firmware: "fw", dtb: "dtb" } },
    disc: { type: "linux", iso: "fw" },
    cloud: { type: "linux", kernel: "fw", cloudInit: { template: "user-data" } },
  };
  dir.write("fleet.json", JSON.stringify({ root: ".", profiles, unknownHosts: { profile: "cloud" } }));
  const check = [Deno.execPath(), "run", ...BINARY_FLAGS, "bootloom.js", "check", "fleet.json", "--json"];
  const { faults } = JSON.parse((await run(check, { cwd: dir.path, check: false })).stdout);
  const errors = faults.filter(({ severity }) => severity === "error");
  assert.deepEqual(errors.map(({ path }) => path), ["profiles.disc.iso", "profiles.cloud"], JSON.stringify(faults));
  assert.match(errors.map(({ message }) => message).join(), /this is not an ISO.*is not valid YAML/);
});
