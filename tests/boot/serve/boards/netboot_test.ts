// ICS-FORTH's NetBoot loader, at the packet level.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { generateKeyPairSync, hash, randomBytes } from "node:crypto";
import { serveTftp } from "../../../../boot/serve/tftp/server.ts";
import { inspectContainer } from "../../../../mod/lz4/mod.ts";
import { macBytes } from "../../../../mod/net/mac.ts";
import { tftpGet, WorkerEngine } from "../../../../mod/tftp/mod.ts";
import { fleetWith, ip, LAB, MAC, packet, SERVER, testSite } from "../../support.ts";

const CLIENT = {
  flags: 0,
  secs: 3,
  options: {
    60: "FORTH/CARV-BROM-01",
    12: "sdv3-bootrom-0001",
    55: [1, 3, 33, 150, 67],
    57: [2, 64],
    61: [255, 0x2c, 0xaf, 0x9d, 0x9b, 0, 3, 0, 1, ...macBytes(MAC)],
  },
};
const KEY = generateKeyPairSync("ed25519").privateKey.export({ type: "pkcs8", format: "pem" });
const FILES = { "files/fw.bin": randomBytes(5000), "files/board.dtb": "tree", "files/key.pem": KEY };
const BOARD = {
  profiles: { fpga: { type: "file", container: { firmware: "fw.bin", dtb: "board.dtb", key: "files/key.pem" } } },
  hosts: { n1: { mac: MAC, ip: "192.0.2.11", profile: "fpga" } },
};

Deno.test("NetBoot's offer and ACK keep to all that its DHCP client insists on", async () => {
  await using site = await testSite(fleetWith(BOARD), { files: FILES });
  const [offer, ack] = [await site.dhcp(packet(CLIENT)), await site.lease(CLIENT)];
  for (const { secs, hops, flags, ciaddr, options, address, bytes } of [offer, ack]) {
    assert.deepEqual([secs, hops, flags, ciaddr, address], [0, 0, 0, 0, "192.0.2.11"]);
    assert.deepEqual([1, 50, 51, 53, 54, 55, 57, 61].filter((code) => options.has(code)), [1, 51, 53, 54]);
    assert.ok(bytes.length <= 236 + 312);
  }
  assert.deepEqual([offer.text(67), offer.file, offer.options.get(150)], ["boot.img\0", "boot.img", ip(SERVER)]);
});

Deno.test("a proxy stays silent, as its offer would make NetBoot start again", async () => {
  const networks = { lab: { subnet: LAB.subnet, mode: "proxy" } };
  await using site = await testSite(fleetWith({ ...BOARD, networks }), { files: FILES });
  assert.equal(await site.dhcp(packet(CLIENT)), undefined);
  assert.match(site.lastEvent.message, /NetBoot cannot take its boot file from a proxy/);
});

Deno.test("a profile's container is built once, again when a part changes, and its key is not served", async () => {
  await using site = await testSite(fleetWith(BOARD), { files: FILES });
  await site.lease(CLIENT);
  const [first, second] = await Promise.all([site.get("boot.img"), site.get("/boot.img", { transport: "tftp" })]);
  assert.equal(first.served.content, second.served.content);
  const { signature, partitions } = inspectContainer(first.bytes);
  assert.deepEqual([signature, partitions[0].sha256], ["ed25519", hash("sha256", FILES["files/fw.bin"])]);
  site.dir.write("files/board.dtb", "another tree");
  assert.equal(inspectContainer((await site.get("boot.img")).bytes).partitions[1].size, 12);
  assert.notEqual((await site.get("key.pem")).status, 200);
  assert.equal((await site.get("boot.img", { address: "192.0.2.99" })).status, 404);
});

Deno.test({
  name: "NetBoot gets one block at a time, and never an empty last one",
  sanitizeOps: false,
  async fn() {
    const loopback = { ...BOARD, networks: { lo: { subnet: "127.0.0.0/8" } } };
    const fleet = fleetWith({ ...loopback, hosts: { n1: { mac: MAC, ip: "127.0.0.1", profile: "fpga" } } });
    await using site = await testSite(fleet, { files: FILES, ports: { tftp: 0 } });
    await site.dhcp(packet(CLIENT), { wire: { ...site.wire, addresses: [0x7f000002] } });
    // A length of 183 times 8 is one whole block of the size that NetBoot asks for.
    const fetch = () => site.get("boot.img", { address: "127.0.0.1" });
    for (let size = 1150; (await fetch()).bytes.length !== 1464; size += 4) {
      assert.ok(size < 1464);
      site.dir.write("files/fw.bin", FILES["files/fw.bin"].subarray(0, size));
    }
    const engine = new WorkerEngine();
    const server = serveTftp(site.core, site.tree, { interface: "lo", family: 4, engine });
    try {
      const blocks = [];
      const sink = { write: (bytes) => blocks.push(Buffer.from(bytes)), commit() {}, abort() {} };
      const lengths = [];
      const { window, blockSize } = await tftpGet({
        ...{ host: "127.0.0.1", port: server.port, name: "boot.img", blockSize: 1464, window: 16, exchangeSize: true },
        onPacket: (direction, bytes) => direction !== "sent" && bytes[1] === 3 && lengths.push(bytes.length - 4),
      }, sink);
      assert.equal(window, 1);
      assert.ok(blockSize <= 1464 && lengths.at(-1) > 0, String(lengths));
      assert.equal(inspectContainer(Buffer.concat(blocks)).partitions.length, 2);
    } finally {
      await server.close({ graceMs: 0 });
      await engine.close();
    }
  },
});
