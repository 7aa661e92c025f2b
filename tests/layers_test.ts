import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const TOP = join(import.meta.dirname, "..");
const LAYERS = ["mod", "infra", "boot", "cli"];

Deno.test("imports point one way: cli, boot, infra, mod", () => {
  const imports = LAYERS.flatMap((layer) =>
    readdirSync(join(TOP, layer), { recursive: true }).filter((name) => name.endsWith(".ts")).flatMap((name) => {
      const file = join(layer, name);
      const found = readFileSync(join(TOP, file), "utf8").matchAll(/(?:from |import ?\(?)"(\.[^"]+)"/g);
      return [...found].map(([, target]) => [file, join(dirname(file), target)]);
    })
  );
  const rank = (path) => LAYERS.indexOf(path.split("/")[0]);
  assert.ok(imports.length > 100);
  assert.deepEqual(imports.filter(([file, target]) => rank(target) > rank(file) || target.startsWith("tests/")), []);
});
