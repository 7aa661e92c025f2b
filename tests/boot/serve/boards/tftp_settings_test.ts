// The fleet's TFTP settings, over loopback.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync } from "node:fs";
import { serveTftp } from "../../../../boot/serve/tftp/server.ts";
import { bytesContent } from "../../../../mod/content/mod.ts";
import { tftpGet, tftpPut, WorkerEngine } from "../../../../mod/tftp/mod.ts";
import { until } from "../../../mod/until.ts";
import { testWith } from "../../../support/needs.ts";
import { fleetWith, testSite } from "../../support.ts";

async function withServer(tftp, body) {
  const files = { "files/efi/a.efi": "12345", "blocked": "not a folder" };
  await using site = await testSite(fleetWith({ tftp }), { files, ports: { tftp: 0 } });
  const engine = new WorkerEngine();
  const server = serveTftp(site.core, site.tree, { interface: "lo", family: 4, engine });
  const at = (name) => ({ host: "127.0.0.1", port: server.port, name });
  const get = async (name) => {
    const blocks = [];
    await tftpGet(at(name), { write: (bytes) => blocks.push(Buffer.from(bytes)), commit() {}, abort() {} });
    return Buffer.concat(blocks).toString();
  };
  try {
    await body({ get, put: (name, text) => tftpPut(at(name), bytesContent(text)), dir: site.dir.path, site });
  } finally {
    await server.close({ graceMs: 0 });
    await engine.close();
  }
}

testWith(
  [],
  "listings and uploads are off unless the fleet turns them on",
  () =>
    withServer({}, async ({ get, put }) => {
      await assert.rejects(get("efi"), /not found/i);
      await assert.rejects(put("note", "text"), /upload|violation/i);
    }),
);

testWith(
  [],
  "a folder is listed as UEFI expects, and an upload is capped and replaces no boot file",
  () =>
    withServer({ listing: true, uploads: { folder: "up", maxSize: 600 } }, async ({ get, put, dir }) => {
      assert.match(await get("efi"), /^a\.efi\0(5) \d{4}-\d\d-\d\d \d\d:\d\d:\d\d\0\0$/);
      await put("linux", "not a kernel");
      assert.deepEqual([await get("linux"), Deno.readTextFileSync(`${dir}/up/linux`)], ["linux", "not a kernel"]);
      for (const [name, text] of [["linux", "again"], ["../files/new", "x"], ["large", "x".repeat(601)]]) {
        await assert.rejects(put(name, text));
      }
      assert.deepEqual(readdirSync(`${dir}/up`), ["linux"]);
    }),
);

testWith(
  [],
  "an upload folder that cannot be made is reported, stops no boot, and is used once it can be",
  () =>
    withServer({ uploads: { folder: "blocked/up" } }, async ({ get, put, dir, site }) => {
      await until(() => site.core.events.recent().some(({ message }) => /^uploads are refused until/.test(message)));
      await assert.rejects(put("note", "text"));
      assert.equal(await get("linux"), "linux");
      Deno.removeSync(`${dir}/blocked`);
      await put("note", "text");
    }),
);

testWith(
  [],
  "a rewrite holds for a listing too, and a miss says where it led",
  () =>
    withServer({ listing: true, rewrite: [{ from: "old*", to: "efi*" }] }, async ({ get, site }) => {
      assert.match(await get("old"), /^a\.efi\0/);
      assert.match((await site.get("old/b.efi")).text, /^rewritten to efi\/b.efi: there is no such file/);
    }),
);
