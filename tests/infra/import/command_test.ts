import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { tempDir } from "../../support/temp.ts";
import { FIXTURES } from "./support.ts";

const RUN = fileURLToPath(new URL("../../../scripts/run", import.meta.url));

async function bootloom(...args) {
  const { code, stdout, stderr } = await new Deno.Command(RUN, { args }).output();
  return { code, stdout: new TextDecoder().decode(stdout), stderr: new TextDecoder().decode(stderr) };
}

Deno.test("import prints the fleet and its notes apart, and never replaces a file", async () => {
  using dir = tempDir({ "fleet.ts": "mine" });
  const [printed, refused] = await Promise.all([
    bootloom("import", `${FIXTURES}/pybootd.ini`, "--format", "json"),
    bootloom("import", `${FIXTURES}/pybootd.ini`, "-o", `${dir.path}/fleet.ts`),
  ]);
  assert.equal(JSON.parse(printed.stdout).hosts["52-54-00-00-00-01"].ip, "192.0.2.11");
  assert.match(printed.stderr, /pybootd.ini:2: left out/);
  assert.deepEqual([refused.code, Deno.readTextFileSync(`${dir.path}/fleet.ts`)], [1, "mine"]);
});
