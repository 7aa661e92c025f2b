import assert from "node:assert/strict";
import fc from "fast-check";
import { ipv4 } from "../../../../mod/net/ipv4.ts";
import { capture, fleetWith, ipxe, LAB, MAC, OTHER, packet, pxe, SERVER, testSite } from "../../support.ts";

const CAPTURED = fleetWith({ unknownHosts: { profile: "rescue" } });
const PROXY = fleetWith({ networks: { lab: { subnet: "192.0.2.0/24", mode: "proxy" } } });
const host = (settings) => fleetWith({ hosts: { n1: { mac: MAC, ip: "192.0.2.11", profile: "rescue", ...settings } } });

Deno.test("packets captured from real firmware each get the right next file", async () => {
  await using site = await testSite(CAPTURED);
  const expected = {
    "uefi-pxe-discover": /^b\/[\w-]+\/ipxe\.efi$/,
    "uefi-http-discover": /^http:\/\/192\.0\.2\.1\/b\/[\w-]+\/ipxe\.efi$/,
    "ipxe-2019-bios-rom-discover": /^http:.*\/boot\.ipxe$/,
    "ipxe-2019-uefi-discover": /^http:.*\/boot\.ipxe$/,
    "ipxe-2025-uefi-discover": /^http:.*\/boot\.ipxe$/,
  };
  for (const [name, file] of Object.entries(expected)) {
    const offer = await site.dhcp(capture(name));
    assert.match(offer.file, file, name);
    assert.equal(offer.nextServer, SERVER);
    assert.equal(
      offer.text(60),
      name.includes("http") ? "HTTPClient" : undefined,
      "PXEClient would send UEFI to port 4011",
    );
    assert.equal((await site.get(offer.file, { address: offer.address })).status, 200);
  }
});

Deno.test("a captured request is acknowledged by the server that it names", async () => {
  await using site = await testSite({
    ...CAPTURED,
    hosts: {},
    networks: { lab: { subnet: "10.77.0.0/24", pool: ["10.77.0.100", "10.77.0.200"] } },
  });
  site.wire.addresses = [ipv4("10.77.0.1")];
  const ack = await site.dhcp(capture("uefi-pxe-request"));
  assert.deepEqual([ack.type, ack.address, ack.nextServer], [5, "10.77.0.157", "10.77.0.1"]);
});

Deno.test("the boot file is in the header, and in option 67 with a NUL", async () => {
  await using site = await testSite();
  const ack = await site.lease({ ...pxe(), uuid: "00112233-4455-6677-8899-aabbccddeeff" });
  assert.equal(ack.text(67), `${ack.file}\0`);
  assert.equal(ack.hex(97), "0033221100554477668899aabbccddeeff");
  assert.equal(ack.hex(13), undefined);
});

Deno.test("the loader is chosen by architecture, and an unknown one gets none", async () => {
  await using site = await testSite();
  for (
    const [arch, loader] of [[0, "l/undionly.kpxe"], [7, "l/ipxe.efi"], [9, "l/ipxe.efi"], [16, "l/ipxe.efi"], [
      11,
      "l/ipxe-arm64.efi",
    ], [19, "l/ipxe-arm64.efi"]]
  ) {
    assert.equal((await site.get((await site.lease(pxe(arch))).file)).text, loader);
  }
  for (const [arch, reason] of [[2, /no loader for architecture 2/], [10, /no package has the loader ipxe for arm/]]) {
    const ack = await site.lease(pxe(arch));
    assert.deepEqual([ack.address, ack.file, ack.hex(67)], ["192.0.2.11", "", undefined]);
    assert.match(site.lastEvent.message, reason);
  }
});

Deno.test("iPXE is recognised by either form of user class, or by option 175 alone", async () => {
  await using site = await testSite();
  for (const options of [{ 77: "iPXE" }, { 77: "\x04iPXE" }, { 175: [19, 1, 1, 24, 1, 1] }]) {
    assert.match((await site.lease(pxe(0, options))).file, /boot\.ipxe$/);
  }
});

Deno.test("an iPXE that cannot boot the profile is sent a full one", async () => {
  await using site = await testSite();
  assert.match((await site.lease(ipxe(0, [19]))).file, /ipxe\.pxe$/);
  assert.match(site.lastEvent.message, /its own has no way to start a kernel/);
  assert.match((await site.lease(ipxe(7, [36]))).file, /^tftp:.*ipxe\.efi$/);
});

Deno.test("an undeclared machine gets an address and no boot, or nothing when the fleet ignores it", async () => {
  await using site = await testSite();
  const ack = await site.lease({ mac: OTHER, ...pxe() });
  assert.deepEqual([ack.address, ack.file], ["192.0.2.100", ""]);
  assert.match(site.lastEvent.message, /not declared/);
  await site.apply(fleetWith({ unknownHosts: { ignore: true } }));
  assert.equal(await site.dhcp(packet({ mac: OTHER, ...pxe() })), undefined);
});

Deno.test("each interface gives its own address, and one with no declared network is silent", async () => {
  await using site = await testSite({
    ...CAPTURED,
    networks: { lab: LAB, far: { subnet: "198.51.100.0/24", pool: ["198.51.100.9", "198.51.100.9"] } },
  });
  const on = (address) => ({ wire: { ...site.wire, name: "lab1", addresses: [ipv4(address)] } });
  const offer = await site.dhcp(packet({ mac: OTHER, ...pxe(16) }), on("198.51.100.1"));
  assert.deepEqual([offer.nextServer, offer.hex(54), new URL(offer.file).host], [
    "198.51.100.1",
    "c6336401",
    "198.51.100.1",
  ]);
  assert.equal(await site.dhcp(packet(pxe()), on("203.0.113.1")), undefined);
  assert.match(site.lastEvent.message, /no declared network holds an address of lab1/);
});

Deno.test("a proxy gives no address, and tells each kind of client where to go on", async () => {
  await using site = await testSite(PROXY);
  const [bios, uefi, http, arm] = await Promise.all([0, 7, 16, 11].map((arch) => site.dhcp(packet(pxe(arch)))));
  assert.deepEqual(
    [bios, uefi, http, arm].map((
      offer,
    ) => [offer.address, offer.text(60), offer.hex(43), offer.hex(51), offer.file !== ""]),
    [
      ["0.0.0.0", "PXEClient", "060108ff", undefined, true],
      ["0.0.0.0", "PXEClient", undefined, undefined, true],
      ["0.0.0.0", "HTTPClient", undefined, undefined, true],
      ["0.0.0.0", "PXEClient", undefined, undefined, true],
    ],
  );
  assert.equal(await site.dhcp(packet()), undefined, "not a boot client");
  assert.equal(await site.dhcp(packet({ mac: OTHER, ...pxe() })), undefined, "nothing to boot");
  assert.equal(
    await site.dhcp(packet({ type: 3, ...pxe(7, { 50: [192, 0, 2, 150] }) })),
    undefined,
    "the other server's to answer",
  );
  assert.equal(site.core.state.all("lease").size, 0);
});

Deno.test("port 4011 makes the same decision as port 67", async () => {
  await using site = await testSite(PROXY);
  const ask = (mac, arch) =>
    site.dhcp(packet({ mac, type: 3, ciaddr: "192.0.2.150", ...pxe(arch) }), {
      isBootServer: true,
      address: "192.0.2.150",
    });
  for (const [arch, name] of [[0, "undionly.kpxe"], [7, "ipxe.efi"]]) {
    const ack = await ask(MAC, arch);
    assert.deepEqual([ack.type, ack.nextServer, ack.file.split("/").at(-1)], [5, SERVER, name]);
  }
  assert.equal(await ask(OTHER, 7), undefined);
});

Deno.test("the skip-discovery quirk gives UEFI the bypass that the BIOS gets", async () => {
  await using site = await testSite({ ...host({ quirks: "skip-discovery" }), networks: PROXY.networks });
  assert.equal((await site.dhcp(packet(pxe()))).hex(43), "060108ff");
});

Deno.test("a host set to HTTPS or signed boot is handed nothing weaker", async () => {
  await using site = await testSite(host({ httpBoot: "https" }), { files: { "files/l/ipxe.efi": "HTTPS" } });
  const secure = (await site.lease(pxe(16))).file;
  assert.match(secure, /^https:\/\/192\.0\.2\.1\/b\//);
  assert.match((await site.lease(ipxe(7, [19, 20, 36]))).file, /^https:.*boot\.ipxe$/);
  for (const client of [pxe(0), pxe(7), ipxe(7)]) {
    assert.equal((await site.lease(client)).file, "");
    assert.deepEqual([site.lastEvent.level, /set to boot over HTTPS/.test(site.lastEvent.message)], ["warn", true]);
  }
  for (const weaker of [secure.replace("https", "http"), secure.replace("https", "tftp"), `/boot/${MAC}`, "linux"]) {
    assert.equal((await site.get(weaker)).status, 403, weaker);
  }
  await site.apply(host({ loader: "uki" }));
  assert.equal((await site.lease(pxe(0))).file, "");
  const image = (await site.lease(ipxe())).file;
  assert.match(image, /uki\.efi$/);
  for (const name of ["boot.ipxe", "kernel", "ipxe.efi", "grub.cfg"]) {
    assert.notEqual((await site.get(image.replace("uki.efi", name))).status, 200, name);
  }
});

Deno.test("UEFI that is to boot its disk is sent on at once, with every loader", async () => {
  for (const loader of ["grub", "uki", "pxelinux"]) {
    await using site = await testSite(host({ loader, profile: "disk" }));
    const { status, error } = await site.get((await site.lease(pxe())).file);
    assert.deepEqual([status, error.routine], [404, true]);
  }
});

Deno.test("property: no change to a real packet makes the responder fail", async () => {
  await using site = await testSite(CAPTURED);
  site.core.events.observe((event) => assert.notEqual(event.level, "error", event.message));
  const names = fc.constantFrom("uefi-pxe-discover", "uefi-pxe-request", "ipxe-2025-uefi-discover");
  const place = fc.oneof(fc.integer({ min: 0, max: 44 }), fc.integer({ min: 236, max: 400 }));
  await fc.assert(
    fc.asyncProperty(
      names,
      fc.array(fc.tuple(place, fc.nat(255)), { maxLength: 6 }),
      fc.boolean(),
      async (name, edits, isBootServer) => {
        const bytes = capture(name);
        for (const [at, byte] of edits) bytes[at] = byte;
        const reply = await site.dhcp(bytes, { isBootServer });
        assert.ok(!reply || reply.op === 2 && reply.bytes.length >= 300);
      },
    ),
    { seed: 1, numRuns: 500 * Number(Deno.env.get("FUZZ") ?? 1) },
  );
});
