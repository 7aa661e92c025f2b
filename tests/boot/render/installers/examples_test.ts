import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { compileFile } from "../../../../infra/compile/mod.ts";

Deno.test("the example fleet of each installer is valid", async () => {
  for (const name of ["kickstart", "preseed", "autoinstall", "cloud-init", "ignition", "windows"]) {
    const { faults } = await compileFile(
      fileURLToPath(new URL(`../../../../examples/${name}/fleet.ts`, import.meta.url)),
    );
    assert.deepEqual(faults, [], name);
  }
});
