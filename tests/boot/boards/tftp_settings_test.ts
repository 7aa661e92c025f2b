// The fleet's TFTP settings, over loopback.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync } from "node:fs";
import { serveTftp } from "../../../boot/tftp/server.ts";
import { bytesContent } from "../../../mod/content/mod.ts";
import { tftpGet, tftpPut, WorkerEngine } from "../../../mod/tftp/mod.ts";
import { testWith } from "../../support/needs.ts";
import { fleetWith, testSite } from "../support.ts";

async function withServer(tftp, body) {
  await using site = await testSite(fleetWith({ tftp }), { files: { "files/efi/a.efi": "12345" }, ports: { tftp: 0 } });
  const engine = new WorkerEngine();
  const server = serveTftp(site.core, site.tree, { interface: "lo", family: 4, engine });
  const at = (name) => ({ host: "127.0.0.1", port: server.port, name });
  const get = async (name) => {
    const blocks = [];
    await tftpGet(at(name), { write: (bytes) => blocks.push(Buffer.from(bytes)), commit() {}, abort() {} });
    return Buffer.concat(blocks).toString();
  };
  try {
    await body({ get, put: (name, text) => tftpPut(at(name), bytesContent(text)), dir: site.dir.path });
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
