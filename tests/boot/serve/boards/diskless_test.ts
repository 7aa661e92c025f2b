// Machines with no disk, at the packet level.
import assert from "node:assert/strict";
import { once } from "node:events";
import { Agent, request } from "node:http";
import { text } from "node:stream/consumers";
import { WebServer } from "../../../../boot/serve/http/server.ts";
import { fleetWith, ip, ipxe, LAB, linkTo, MAC, OTHER, packet, pxe, SERVER, testSite } from "../../support.ts";

function siteFor(profile, host = {}, options = {}) {
  const hosts = { n1: { mac: MAC, ip: "192.0.2.11", profile: "own", ...host } };
  return testSite(fleetWith({ profiles: { own: profile }, hosts }), options);
}

const FREEBSD = { type: "file", file: { bios: "freebsd/pxeboot", x86_64: "freebsd/loader.efi" } };
const FREEBSD_FILES = {
  "files/freebsd/pxeboot": "bios",
  "files/freebsd/loader.efi": "uefi",
  "files/freebsd/kernel": "0123456789",
};

Deno.test("FreeBSD's loaders get their file, and their root and swap when they ask again", async () => {
  const host = { rootPath: "192.0.2.9:/export/{{ host.name }}", swapServer: "192.0.2.9" };
  await using site = await siteFor(FREEBSD, host, { files: FREEBSD_FILES });
  for (const [arch, wanted] of [[0, "bios"], [7, "uefi"]]) {
    const ack = await site.lease(pxe(arch));
    assert.equal((await site.get(ack.file)).text, wanted);
    assert.equal(ack.text(17), "192.0.2.9:/export/n1");
  }
  const again = await site.lease({ options: { 55: [17, 12, 16, 3, 1, 26, 54], 60: "PXEClient", 77: "\x07FreeBSD" } });
  assert.deepEqual([again.address, again.text(17), again.text(12)], ["192.0.2.11", "192.0.2.9:/export/n1", "n1"]);
  assert.deepEqual(again.options.get(16), ip("192.0.2.9"));
});

Deno.test("FreeBSD's HTTP pxeboot gets option 72, and reads ranges on one connection", async () => {
  const ports = { tftp: 69, http: 0 };
  const host = { quirks: "www-server", rootPath: "/static/freebsd" };
  await using site = await siteFor(FREEBSD, host, { files: FREEBSD_FILES, ports });
  const acks = [await site.lease(pxe(0)), await site.lease()];
  for (const ack of acks) assert.deepEqual([ack.options.get(72), ack.text(17)], [ip(SERVER), "/static/freebsd"]);

  const web = new WebServer(site.core, site.tree, () => []);
  const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  ports.http = probe.addr.port;
  probe.close();
  const server = await web.listen("http", "lo", "127.0.0.1");
  const connections = new Set();
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  const ask = async (method, headers) => {
    const url = `http://127.0.0.1:${ports.http}${acks[1].text(17)}/kernel`;
    const [response] = await once(request(url, { agent, method, headers }).end(), "response");
    connections.add(response.socket);
    return [response.statusCode, response.headers["content-length"], await text(response)];
  };
  try {
    assert.deepEqual(await ask("HEAD"), [200, "10", ""]);
    assert.deepEqual(await ask("GET", { Range: "bytes=0-3" }), [206, "4", "0123"]);
    assert.deepEqual(await ask("GET", { Range: "bytes=8-4095" }), [206, "2", "89"]);
    assert.equal(connections.size, 1);
  } finally {
    agent.destroy();
    server.close();
    await web.close(0);
  }
});

Deno.test("a BOOTP station gets an NFS path as its boot file, and every option unasked", async () => {
  const profile = { type: "file", name: "/export/{{ host.name }}/vmunix", server: "192.0.2.9" };
  await using site = await siteFor(profile, { rootPath: "/export/n1", swapServer: "192.0.2.8" });
  const reply = await site.dhcp(packet({ type: null, flags: 0 }));
  assert.deepEqual(
    [reply.type, reply.address, reply.nextServer, reply.file, reply.text(17), reply.options.get(16)],
    [undefined, "192.0.2.11", "192.0.2.9", "/export/n1/vmunix", "/export/n1", ip("192.0.2.8")],
  );
  assert.equal(await site.dhcp(packet({ type: null, mac: OTHER })), undefined);
  await site.apply(fleetWith({ networks: { lab: { ...LAB, dynamicBootp: true } } }));
  const { address } = await site.dhcp(packet({ type: null, mac: OTHER }));
  assert.equal(site.core.leases.holder(address).expires, null);
});

Deno.test("nfsRoot adds the arguments for a root on NFS", async () => {
  await using site = await siteFor({
    type: "linux",
    kernel: "linux",
    nfsRoot: "192.0.2.9:/export/{{ host.name }},vers=4",
  });
  assert.match(await site.script(), /\/kernel root=\/dev\/nfs nfsroot=192\.0\.2\.9:\/export\/n1,vers=4 ip=dhcp$/m);
});

for (const via of ["http", "tftp"]) {
  Deno.test(`Tiny Core is given a ${via}list whose lines lead to its extensions, and its mounts`, async () => {
    const mounts = { nfsmount: "192.0.2.9:/tce/{{ host.name }}", nbd: "192.0.2.9:10809:tce", aoe: "eth0:e0.1" };
    const profile = {
      type: "linux",
      kernel: "linux",
      tinyCore: { extensions: ["tce/a.tcz", "tce/b+.tcz"], via, ...mounts },
    };
    await using site = await siteFor(profile, {}, { files: { "files/tce/a.tcz": "A", "files/tce/b+.tcz": "B" } });
    const script = await site.script();
    assert.match(script, / nfsmount=192\.0\.2\.9:\/tce\/n1 nbd=192\.0\.2\.9:10809:tce aoe=eth0:e0\.1$/m);
    const [, host, path] = new RegExp(` ${via}list=([\\d.]+)/(\\S+)`).exec(script);
    const get = async (name) => (await site.get(`${via}://${host}/${name}`)).text;
    assert.deepEqual(await Promise.all((await get(path)).trim().split("\n").map(get)), ["A", "B"]);
  });
}

Deno.test("a san profile attaches an iSCSI, AoE or HTTP disk", async () => {
  const iscsi = {
    target: "iscsi:192.0.2.9::::iqn.2026-01.com.example:{{ host.name }}",
    initiator: "iqn.x:{{ host.name }}",
  };
  for (
    const [profile, wanted] of [
      [iscsi, /^set initiator-iqn iqn\.x:n1\nsanboot iscsi:192\.0\.2\.9::::iqn\.2026-01\.com\.example:n1$/m],
      [{ target: "aoe:e0.1" }, /^sanboot aoe:e0\.1$/m],
    ]
  ) {
    await using site = await siteFor({ type: "san", ...profile });
    assert.match(await site.script(ipxe(0)), wanted);
  }
  await using site = await siteFor({ type: "san", file: "disk.img" }, {}, { files: { "files/disk.img": "sectors" } });
  assert.equal((await site.get(linkTo(await site.script(), "disk.img"))).text, "sectors");
});
