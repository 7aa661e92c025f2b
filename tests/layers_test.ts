import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const TOP = join(import.meta.dirname, "..");
const LAYERS = ["mod", "infra", "boot", "cli"];
const WINGS = ["decide", "media", "render", "state", "serve", "preview", "operate", "api", "tools", "run.ts"];

/** Every `[file, target]`. Imports of types and imports at run time count like any other. */
const IMPORTS = LAYERS.flatMap((layer) =>
  readdirSync(join(TOP, layer), { recursive: true }).filter((name) => /\.[jt]s$/.test(name)).flatMap((name) => {
    const file = join(layer, name);
    const found = readFileSync(join(TOP, file), "utf8").matchAll(/(?:from |import ?\(?\s*)"(\.[^"]+)"/g);
    return [...found].map(([, target]) => [file, join(dirname(file), target)]);
  })
);

/** At least one cycle of each group of nodes that reach each other, as "a -> b -> a". */
function cyclesIn(edges) {
  const targets = Map.groupBy(edges, ([from]) => from);
  const [done, cycles] = [new Set(), new Set()];
  const walk = (node, path) => {
    if (path.includes(node)) return cycles.add([...path.slice(path.indexOf(node)), node].join(" -> "));
    if (done.has(node)) return;
    for (const [, next] of targets.get(node) ?? []) walk(next, [...path, node]);
    done.add(node);
  };
  for (const node of targets.keys()) walk(node, []);
  return [...cycles];
}

/** The two sibling folders that an import crosses between, or nothing when either end is a file beside the other. */
function foldersCrossed([file, target]) {
  const [from, to] = [file.split("/"), target.split("/")];
  const at = from.findIndex((name, place) => name !== to[place]) + 1;
  return at < from.length && at < to.length ? [[from.slice(0, at).join("/"), to.slice(0, at).join("/")]] : [];
}

Deno.test("imports point one way: cli, boot, infra, mod", () => {
  const rank = (path) => LAYERS.indexOf(path.split("/")[0]);
  assert.ok(IMPORTS.length > 1000);
  assert.deepEqual(IMPORTS.filter(([file, target]) => rank(target) > rank(file) || target.startsWith("tests/")), []);
});

Deno.test("boot/ holds only its wings, and its tests mirror them", () => {
  assert.deepEqual(readdirSync(join(TOP, "boot")).sort(), WINGS.toSorted());
  assert.deepEqual(readdirSync(join(TOP, "tests/boot")).filter((name) => !WINGS.includes(name)), ["support.ts"]);
});

Deno.test("a wing of boot/ imports only the wings before it", () => {
  const rank = (path) => WINGS.indexOf(path.split("/")[1]);
  const inner = IMPORTS.filter((ends) => ends.every((path) => path.startsWith("boot/")));
  assert.ok(inner.length > 300);
  assert.deepEqual(inner.filter(([file, target]) => rank(target) > rank(file)), []);
});

Deno.test("only the code that starts a service or a command imports Core", () => {
  const importers = IMPORTS.filter(([, target]) => target === "boot/state/core.ts").map(([file]) => file);
  assert.deepEqual(importers.sort(), [
    "boot/api/reach.ts",
    "boot/operate/node.ts",
    "boot/run.ts",
    "boot/serve/service.ts",
  ]);
});

Deno.test("no files import each other in a cycle", () => {
  assert.deepEqual(cyclesIn([["a", "b"], ["b", "c"], ["c", "b"], ["a", "c"]]), ["b -> c -> b"]);
  assert.deepEqual(cyclesIn(IMPORTS), []);
});

Deno.test("no folders import each other in a cycle", () => {
  assert.deepEqual(foldersCrossed(["a/b/c/x.ts", "a/d/y.ts"]), [["a/b", "a/d"]]);
  assert.deepEqual(cyclesIn(IMPORTS.flatMap(foldersCrossed)), []);
});
