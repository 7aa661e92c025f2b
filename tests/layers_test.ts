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

/** The files that make blocking file calls, by why the thread that answers DHCP never makes them while it serves. */
const MAY_BLOCK = {
  "only commands run it": [
    /^cli\//,
    /^boot\/tools\//,
    /^infra\/(import|starter)\//,
    /^mod\/lab\//,
    "boot/api/reach.ts",
    "boot/media/embedded.ts",
    "boot/operate/restore.ts",
    "infra/store/owner.ts",
  ],
  "it runs on the state folder, as the service starts or stops": [
    "boot/api/contact.ts",
    "infra/store/files.ts",
    "infra/store/folder.ts",
    "infra/store/lock.ts",
  ],
  "it runs in the process that loads a fleet": [
    "infra/compile/child_main.ts",
    "infra/compile/mod.ts",
    "infra/load/evaluate.ts",
    "infra/load/mod.ts",
  ],
  "it runs in a worker": ["boot/media/thread.ts", "mod/iso/layout.ts", "mod/iso/volume.ts", "mod/tftp/sender.ts"],
  "it reads only content that is in memory": ["mod/tftp/background_source.ts"],
  "it only closes an unnamed file, and NFS has no such files": ["mod/tftp/folder_sink.ts"],
  "it defines such a call for the others": ["mod/content/content.ts", "mod/content/reader.ts", "mod/text/decode.ts"],
};

Deno.test("only the files that are known to be harmless make blocking file calls", () => {
  // Compression and permissions touch no file.
  const blocking =
    /(?<!flateRaw|permissions\.query)Sync\(|(?<![.\w])(readTextFile|readContent|readIfPresent|ContentReader)\(|\bfileContent\([^,()]*\)/;
  const files = LAYERS.flatMap((layer) =>
    readdirSync(join(TOP, layer), { recursive: true }).map((name) => join(layer, name))
  );
  const found = files.filter((file) => file.endsWith(".ts") && blocking.test(readFileSync(join(TOP, file), "utf8")));
  const allowed = Object.values(MAY_BLOCK).flat();
  assert.deepEqual(found.filter((file) => !allowed.some((one) => one === file || one.test?.(file))), []);
  assert.deepEqual(
    allowed.filter((one) => typeof one === "string" && !found.includes(one)),
    [],
    "these are out of date",
  );
});

Deno.test("the bundle knows how to start each job thread", () => {
  const main = readFileSync(join(TOP, "main.ts"), "utf8");
  const files = IMPORTS.filter(([, target]) => target === "mod/threads/job_thread.ts").map(([file]) => file);
  assert.ok(files.length >= 3);
  for (const file of files) {
    const [, name] = /name: "(bootloom-\w+)"/.exec(readFileSync(join(TOP, file), "utf8"));
    assert.ok(main.includes(`"${name}") await import("./${file}")`), `main.ts does not start ${name} from ${file}`);
  }
});
