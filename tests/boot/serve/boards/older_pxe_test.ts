import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { decodeSubOptions } from "../../../../mod/dhcp/mod.ts";
import { fleetWith, ip, LAB, MAC, OTHER, packet, pxe, SERVER, testSite } from "../../support.ts";

Deno.test("an option 43 menu lists the profiles, and the item that is picked is the one that boots", async () => {
  const hosts = {
    n1: { mac: MAC, ip: "192.0.2.11", pxeMenu: { prompt: "Pick", timeout: 5, items: ["disk", "rescue"] } },
  };
  await using site = await testSite(fleetWith({ hosts }));
  const ack = await site.lease(pxe(0));
  const menu = (code) => Buffer.from(decodeSubOptions(ack.options.get(43)).get(code));
  assert.deepEqual([ack.text(60), ack.file], ["PXEClient", ""]);
  assert.equal(menu(9).toString("latin1"), "\0\0\x04disk\x80\x01\x06rescue");
  assert.equal(menu(10).toString(), "\x05Pick");
  assert.deepEqual([...menu(8)], [0x80, 1, 1, ...ip(SERVER)]);

  const item = [71, 4, 0x80, 1, 0, 0, 255];
  const asking = packet({ type: 3, ciaddr: ack.address, ...pxe(0, { 43: item }) });
  const picked = await site.dhcp(asking, { address: ack.address, isBootServer: true });
  assert.deepEqual([...picked.options.get(43)], item);
  assert.equal((await site.get(picked.file)).text, "l/undionly.kpxe");
  assert.match(await site.script(), /n1 boots rescue/);
  assert.ok((await site.lease(pxe(0))).options.has(43), "the next boot shows the menu again");
});

Deno.test("a rule on a MAC prefix turns on the all-ones broadcast", async () => {
  const rules = [{ match: { mac: "00:a0:c9" }, hosts: "all", quirks: "broadcast" }];
  await using site = await testSite(fleetWith({ rules }));
  const flagsFor = async (mac) => (await site.dhcp(packet({ mac, flags: 0, ...pxe(0) }))).flags;
  assert.deepEqual([await flagsFor("00:a0:c9:00:00:01"), await flagsFor(MAC)], [0x8000, 0]);
});

Deno.test("the quirks no-client-id and all-options change a reply as they say", async () => {
  const asking = { options: { 55: [1], 61: [1, 2, 3] } };
  await using site = await testSite(fleetWith({
    networks: { lab: { ...LAB, ntp: "192.0.2.123" } },
    hosts: { n1: { mac: MAC, quirks: ["no-client-id", "all-options"] } },
  }));
  const has = async (mac) => [42, 61].filter(Map.prototype.has, (await site.lease({ mac, ...asking })).options);
  assert.deepEqual([await has(MAC), await has(OTHER)], [[42], [61]]);
});

Deno.test("bootClientsOnly answers PXE and BOOTP, and no other undeclared machine", async () => {
  await using site = await testSite(fleetWith({ networks: { lab: { ...LAB, bootClientsOnly: true } } }));
  assert.equal(await site.dhcp(packet({ mac: OTHER })), undefined);
  assert.match(site.lastEvent.message, /answers only boot clients/);
  assert.ok(await site.dhcp(packet({ mac: OTHER, ...pxe(7) })));
  assert.ok(await site.dhcp(packet({ type: null })));
});
