// Boards and other architectures, at the packet level.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { decodeSubOptions } from "../../../../mod/dhcp/mod.ts";
import { fleetWith, ipxe, LAB, linkTo, MAC, packet, pxe, SERVER, testSite } from "../../support.ts";

const PI = "b8:27:eb:00:00:01";
const ROM = { mac: PI, flags: 0, ...pxe(0, { 55: [43, 60, 66, 67, 128, 129, 130, 131, 132, 133, 134, 135] }) };
const PI_FLEET = {
  profiles: { pi: { type: "file", folder: "pi/{{ host.name }}" } },
  hosts: { p1: { mac: PI, serial: "10000000A1B2C3D4", profile: "pi" } },
};
const PI_FILES = {
  "files/pi/p1/bootcode.bin": "first",
  "files/pi/p1/start4.elf": "second",
  "files/pi/p2/key": "other's",
};

Deno.test("a Raspberry Pi gets its menu text and option 66, and holds its lease without sending a DHCPREQUEST", async () => {
  await using site = await testSite(fleetWith(PI_FLEET), { files: PI_FILES });
  const offer = await site.dhcp(packet(ROM));
  const vendor = decodeSubOptions(offer.options.get(43));
  assert.equal(Buffer.from(vendor.get(9)).toString(), "\0\0\x14Raspberry Pi Boot   ");
  assert.deepEqual([...vendor.get(6), vendor.get(10)[0]], [3, 0]);
  assert.deepEqual([offer.text(60), offer.text(66), offer.nextServer], ["PXEClient", SERVER, SERVER]);
  assert.equal(site.core.leases.holder(offer.address).client, PI);

  const get = (path) => site.get(path, { address: offer.address });
  assert.equal((await get("bootcode.bin")).text, "first");
  assert.equal((await get("a1b2c3d4/start4.elf")).text, "second");
  assert.ok((await get("bootsig.bin")).error.routine);
  assert.notEqual((await get("a1b2c3d4/../p2/key")).status, 200);
});

Deno.test("behind a proxy a Raspberry Pi is known by its serial number, and a PC gets no Pi menu", async () => {
  const networks = { lab: { subnet: LAB.subnet, mode: "proxy" } };
  const profiles = { ...fleetWith().profiles, ...PI_FLEET.profiles };
  const fleet = fleetWith({ ...PI_FLEET, networks, profiles, unknownHosts: { profile: "rescue" } });
  await using site = await testSite(fleet, { files: PI_FILES });
  assert.match((await site.dhcp(packet(ROM))).text(43), /Raspberry Pi Boot/);
  assert.equal((await site.get("a1b2c3d4/start4.elf", { address: "192.0.2.77" })).text, "second");
  assert.doesNotMatch((await site.dhcp(packet(pxe(0)))).text(43), /Raspberry/);
});

Deno.test("a Pi 4 with another MAC is recognised by option 97", async () => {
  await using site = await testSite(fleetWith({ ...PI_FLEET, hosts: { p1: { mac: MAC, profile: "pi" } } }));
  const offer = await site.dhcp(packet(pxe(0, { 97: Buffer.concat([Buffer.from("\0RPi4")], 17) })));
  assert.match(offer.text(43), /Raspberry Pi Boot/);
});

const KERNELS = { x86_64: "linux", arm: "zImage", arm64: "Image", riscv64: "Image-rv" };
const FILES = Object.fromEntries(
  ["zImage", "Image", "Image-rv", "board.dtb", "rv.efi"].map((name) => [`files/${name}`, name]),
);
const MIXED = {
  profiles: { any: { type: "linux", kernel: KERNELS, dtb: { arm: "board.dtb", riscv64: "board.dtb" } } },
  hosts: { n1: { mac: MAC, ip: "192.0.2.11", profile: "any" } },
};

Deno.test("one profile gives each architecture its own kernel, and says so when it has none", async () => {
  await using site = await testSite(fleetWith(MIXED), { files: FILES });
  for (const [code, kernel] of [[7, "linux"], [11, "Image"], [27, "Image-rv"]]) {
    const script = await site.script(ipxe(code));
    assert.equal((await site.get(linkTo(script, "kernel"))).text, kernel);
    assert.equal(script.includes("fdt "), code === 27);
  }
  assert.equal((await site.lease(ipxe(39))).file, "");
  assert.match(site.lastEvent.message, /has no kernel for loong64/);
});

Deno.test("U-Boot gets a server address, and its search ends at a kernel and a device tree", async () => {
  await using site = await testSite(fleetWith(MIXED), { files: FILES });
  for (
    const [options, kernel] of [
      [{ 60: "U-Boot.armv7", 93: [0, 21] }, "zImage"],
      [{ 60: "U-Boot" }, "Image-rv"],
    ]
  ) {
    assert.equal((await site.lease({ options })).nextServer, SERVER);
    assert.equal((await site.get("pxelinux.cfg/00112233-4455-6677-8899-aabbccddeeff")).status, 404);
    for (const name of ["01-52-54-00-00-00-01", "C000020B", "default"]) {
      const { text } = await site.get(`pxelinux.cfg/${name}`);
      assert.equal((await site.get(linkTo(text, "kernel"))).text, kernel);
      assert.equal((await site.get(linkTo(text, "dtb"))).text, "board.dtb");
    }
  }
});

Deno.test("U-Boot that asks for a script is sent on to pxelinux.cfg, unless root has a script", async () => {
  await using site = await testSite(fleetWith(MIXED), { files: FILES });
  await site.lease({ options: { 60: "U-Boot.armv8" } });
  assert.match((await site.get("boot.scr.uimg")).text, /pxe get && pxe boot/);
  site.dir.write("files/boot.scr.uimg", "the operator's");
  assert.equal((await site.get("boot.scr.uimg")).text, "the operator's");
});
