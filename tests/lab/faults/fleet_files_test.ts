// The two files that a node of a shared store keeps about the fleet: last-revision.json and last-applied.
import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { cpSync } from "node:fs";
import { privatePaths } from "../../../boot/media/private_paths.ts";
import { LiveFleet } from "../../../boot/state/live_fleet.ts";
import { Revisions } from "../../../infra/store/mod.ts";
import { skipTime } from "../../mod/clock.ts";
import { memoryStore } from "../../support/memory_store.ts";
import { tempDir } from "../../support/temp.ts";

const BY = { actor: "test", note: "" };

function fleet(word) {
  const hosts = { n1: { mac: "52:54:00:00:00:01" }, 7: { vars: { text: "é\n字" } }, n3: {} };
  return { fleet: { vars: { word }, hosts }, texts: { a: "x", b: "y" }, base: "/fleet", sources: [] };
}

/** A node that has applied its own file, after which another fleet was applied. */
async function usedNode() {
  const stack = new AsyncDisposableStack();
  const dir = stack.use(tempDir());
  const node = {
    store: stack.use(await memoryStore()),
    state: `${dir.path}/state`,
    path: (name) => `${node.state}/${name}`,
    async restart() {
      await node.fleets?.revisions.database.close();
      return node.fleets = new LiveFleet(new Revisions(await node.store.connect(node.state)));
    },
    /** Starts with this fleet file, and gives the word of the fleet that is then in force. */
    async serve(compiled) {
      const fleets = await node.restart();
      await fleets.refresh();
      await fleets.prepare(compiled);
      const isApplied = fleets.hasAppliedOwnFile(compiled);
      const { changed } = await fleets.commit(compiled, { ...BY, isOwnFile: true });
      assert.equal(changed, !isApplied);
      return fleets.current.fleet.vars.word;
    },
    async forgetInStore() {
      for (const key of await node.store.keys("applied")) await node.store.kv.delete(key);
    },
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
  await node.serve(fleet("own"));
  await node.fleets.commit(fleet("applied"), BY);
  return node;
}

function rewrite(path, change) {
  Deno.writeTextFileSync(path, change(Deno.readTextFileSync(path)));
}

const DAMAGE = {
  "missing": (path) => Deno.removeSync(path),
  "empty": (path) => rewrite(path, () => ""),
  "cut short": (path) => rewrite(path, (text) => text.slice(0, -9)),
  "changed in one digit": (path) => rewrite(path, (text) => text.replace(/\d(?=\D*$)/, (digit) => digit ^ 1)),
  "a folder": (path) => Deno.removeSync(path) ?? Deno.mkdirSync(path),
};

Deno.test("a restart undoes no apply, whatever has happened to last-applied", async () => {
  await using node = await usedNode();
  for (const [what, damage] of Object.entries(DAMAGE)) {
    damage(node.path("last-applied"));
    assert.equal(await node.serve(fleet("own")), "applied", what);
  }
  assert.equal(await node.serve(fleet("edited")), "edited");
  assert.equal(await node.serve(fleet("own")), "own");
});

Deno.test("a state folder that has moved and lost last-applied undoes no apply, but a new node applies its file", async () => {
  await using node = await usedNode();
  cpSync(node.state, node.state += "-moved", { recursive: true });
  Deno.removeSync(node.path("last-applied"));
  assert.equal(await node.serve(fleet("own")), "applied");
  node.state += "-new";
  assert.equal(await node.serve(fleet("own")), "own");
});

Deno.test("a last-applied of format 1 is understood, and a damaged one is reported", async () => {
  await using node = await usedNode();
  const { fleet: { hosts, ...rest }, texts } = fleet("own");
  const mark = `${node.fleets.revisions.database.identity} ${hash("sha256", JSON.stringify([rest, hosts, texts]))}\n`;
  Deno.writeTextFileSync(node.path("last-applied"), mark);
  await node.forgetInStore();
  assert.equal(await node.serve(fleet("own")), "applied");
  DAMAGE.empty(node.path("last-applied"));
  await node.forgetInStore();
  await assert.rejects(node.serve(fleet("own")), /last-applied is damaged.*delete it/);
  assert.equal(await node.fleets.revisions.head(), 2);
});

Deno.test("a damaged last-revision.json is never served", async () => {
  await using node = await usedNode();
  const path = node.path("last-revision.json");
  const whole = Deno.readFileSync(path);
  assert.ok(await (await node.restart()).useLocalCopy());
  assert.deepEqual([node.fleets.current.revision, node.fleets.current.compiled], [2, fleet("applied")]);
  const { missing, ...others } = DAMAGE;
  const cases = {
    "without its last host": (path) => rewrite(path, (text) => text.replace(/.*\n$/, "")),
    "only its first line": (path) => rewrite(path, (text) => text.split("\n")[0]),
    "with another number": (path) => rewrite(path, (text) => text.replace('"revision":2', '"revision":3')),
    "other JSON": (path) => rewrite(path, () => '{"revision":2,"compiled":{"fleet":{}}}'),
    ...others,
  };
  for (const [what, damage] of Object.entries(cases)) {
    Deno.writeFileSync(path, whole);
    damage(path);
    await assert.rejects((await node.restart()).useLocalCopy(), /last-revision.json, is damaged/, what);
    assert.equal(node.fleets.current.revision, 0);
  }
  missing(path);
  assert.equal(await node.fleets.useLocalCopy(), false);
});

Deno.test("a last-revision.json of format 1 is read", async () => {
  await using node = await usedNode();
  Deno.writeTextFileSync(node.path("last-revision.json"), JSON.stringify({ revision: 2, compiled: fleet("copied") }));
  assert.ok(await (await node.restart()).useLocalCopy());
  assert.deepEqual([node.fleets.current.revision, node.fleets.current.compiled], [2, fleet("copied")]);
  await node.fleets.refresh();
  assert.equal(node.fleets.current.fleet.vars.word, "applied");
});

Deno.test("a copy that cannot be replaced is removed, and written once it can be", async () => {
  await using node = await usedNode();
  const copied = async () => {
    const fleets = new LiveFleet(node.fleets.revisions);
    return await fleets.useLocalCopy() && fleets.current.revision;
  };
  Deno.mkdirSync(node.path("last-revision.json.new"));
  await node.fleets.commit(fleet("newest"), BY);
  assert.equal(await copied(), false);
  using clock = skipTime();
  clock.skip(11_000);
  await node.fleets.refresh();
  assert.equal(await copied(), 3);
});

Deno.test("a node that started from its copy takes the stored revision when the store is back", async () => {
  await using node = await usedNode();
  await node.serve({ ...fleet("own"), base: "/elsewhere" });
  await (await node.restart()).useLocalCopy();
  assert.equal(node.fleets.current.compiled.base, "/elsewhere");
  await node.fleets.refresh();
  assert.equal(node.fleets.current.compiled.base, "/fleet");
});

Deno.test("a node hides the fleet's sources and secret files in its own folder, in every revision", async () => {
  await using node = await usedNode();
  const hosts = { n1: { vars: { password: { secret: { file: "password" } } } } };
  const version = (word, base, ...names) => (
    { fleet: { vars: { word }, hosts }, texts: {}, base, sources: names.map((name) => `${base}/${name}`) }
  );
  for (const word of ["older", "newest"]) await node.fleets.commit(version(word, "/a", "fleet.ts", "hosts.csv"), BY);
  const fleets = await node.restart();
  const exposed = async (index, ...names) => {
    const hidden = await privatePaths(index);
    return names.filter((name) => !hidden.includes(`/b/${name}`));
  };
  // As a start does before it loads the fleet file, which may be rejected.
  await fleets.useOwnPaths({ base: "/b", sources: ["/b/fleet.ts"] });
  for (const index of [fleets.current, await fleets.at(3)]) {
    assert.deepEqual(await exposed(index, "fleet.ts", "hosts.csv", "password"), []);
  }
  const { changed } = await fleets.commit(version("newest", "/b", "fleet.ts", "own.ts"), { ...BY, isOwnFile: true });
  assert.equal(changed, false);
  for (const index of [fleets.current, await fleets.at(3)]) assert.deepEqual(await exposed(index, "own.ts"), []);
});
