// fixtures/format-1 was written by `serve`, `apply`, `approve` and `token create` in /srv/bootloom, with a URL key of
// zeros. Every later release must open it, so it is never written again.
import assert from "node:assert/strict";
import { once } from "node:events";
import { cpSync } from "node:fs";
import { createServer } from "node:http";
import { FileTree } from "../../boot/serve/files/tree.ts";
import { BootApp } from "../../boot/serve/http/app.ts";
import { Core } from "../../boot/state/core.ts";
import { get } from "../lab/faults/clients.ts";
import { testWith } from "../support/needs.ts";
import { tempDir } from "../support/temp.ts";

const FIXTURES = new URL("fixtures/", import.meta.url);
/** Given to host n4, whose install was running when the service stopped. */
const DONE = "/b/J5j3pA66tRsBCAECAQAGAgAAAAAEAAMSaUm5N2JVzWNUWw/done";

async function openCopy() {
  const dir = tempDir({ "files/linux": "a kernel", "state/keys/url.key": new Uint8Array(32) });
  cpSync(new URL("format-1", FIXTURES), `${dir.path}/state`, { recursive: true });
  const core = await Core.open({ stateDir: `${dir.path}/state`, root: `${dir.path}/files` });
  await core.load();
  return { core, [Symbol.asyncDispose]: () => core.close().then(dir[Symbol.dispose]) };
}

Deno.test("a state folder of format 1 opens with every revision and record", async () => {
  await using copy = await openCopy();
  const { revisions, state } = copy.core;
  const found = { head: await revisions.head(), revisions: await revisions.list(), fleets: [], records: {} };
  for (const { number } of found.revisions) found.fleets.push(await revisions.load(number));
  const expected = JSON.parse(Deno.readTextFileSync(new URL("format-1.json", FIXTURES)));
  for (const table in expected.records) found.records[table] = Object.fromEntries(state.all(table));
  assert.deepEqual(JSON.parse(JSON.stringify(found)), expected);
});

testWith([], "the routes of the boot ports answer from it, and a URL that it gave out still works", async () => {
  await using copy = await openCopy();
  const app = new BootApp(copy.core, new FileTree(copy.core));
  await using server = createServer((request, response) => app.handle(request, response)).listen(0, "127.0.0.1");
  await once(server, "listening");
  const text = async (path) => (await get("127.0.0.1", `http://127.0.0.1:${server.address().port}${path}`)).text;
  const { status, revision } = JSON.parse(await text("/healthz"));
  assert.deepEqual([status, revision], ["ok", 2]);
  assert.equal(await text("/static/linux"), "a kernel");
  assert.equal(await text("/render/02:00:00:00:00:01/motd"), "Welcome to n1\n");
  assert.match(await text("/boot/02:00:00:00:00:03"), /^#!ipxe\n.* is=run /s);
  assert.match(await text("/boot/06:00:00:00:00:01"), / is=run /);
  assert.match(await text("/boot/02:00:00:00:00:04"), / is=setup /);
  assert.equal(await text(DONE), "done\n");
  assert.match(await text("/boot/02:00:00:00:00:04"), / is=run /);
});
