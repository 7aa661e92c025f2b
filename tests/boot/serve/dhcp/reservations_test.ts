import assert from "node:assert/strict";
import { fleetWith, ip, MAC, OTHER, packet, pxe, SERVER, testSite } from "../../support.ts";

const [FIRST, SECOND, POOL] = ["192.0.2.11", "192.0.2.12", "192.0.2.100"];
const [ACK, NAK] = [5, 6];
const request = (mac, address) => packet({ mac, type: 3, options: { 50: ip(address), 54: ip(SERVER) } });
const renewal = (mac, ciaddr) => packet({ mac, type: 3, ciaddr });

Deno.test("when two hosts' MACs are swapped, each address waits until its holder has been moved", async () => {
  const fleet = (one, two) => fleetWith({ hosts: { n1: { mac: one, ip: FIRST }, n2: { mac: two, ip: SECOND } } });
  await using site = await testSite(fleet(MAC, OTHER));
  for (const mac of [MAC, OTHER]) await site.lease({ mac });
  await site.apply(fleet(OTHER, MAC));
  assert.equal((await site.dhcp(request(OTHER, FIRST))).type, NAK);
  assert.equal((await site.lease({ mac: OTHER, ...pxe() })).address, POOL);
  assert.equal((await site.dhcp(renewal(MAC, FIRST))).type, NAK);
  assert.equal((await site.lease()).address, SECOND);
  assert.equal((await site.lease({ mac: OTHER })).address, FIRST);
});

Deno.test("a card that replaces another gets the address only once the old one is silent", async () => {
  const fleet = (mac) => fleetWith({ hosts: { n1: { mac, ip: FIRST } } });
  await using site = await testSite(fleet(MAC));
  await site.lease();
  await site.apply(fleet(OTHER));
  site.inUse.set(FIRST, MAC);
  assert.equal((await site.dhcp(request(OTHER, FIRST))).type, NAK);
  assert.equal((await site.lease({ mac: OTHER, ...pxe() })).address, POOL);
  site.inUse.clear();
  const { type, address } = await site.lease({ mac: OTHER });
  assert.deepEqual([type, address], [ACK, FIRST]);
});

Deno.test("two hosts whose addresses are swapped get them, with no pool and leases that never end", async () => {
  const networks = { lab: { subnet: "192.0.2.0/24", leaseTime: "infinite" } };
  const fleet = (one, two) =>
    fleetWith({ networks, hosts: { n1: { mac: MAC, ip: one }, n2: { mac: OTHER, ip: two } } });
  await using site = await testSite(fleet(FIRST, SECOND));
  for (const mac of [MAC, OTHER]) await site.lease({ mac });
  await site.apply(fleet(SECOND, FIRST));
  assert.equal(await site.dhcp(packet()), undefined);
  assert.equal((await site.lease({ mac: OTHER })).address, FIRST);
  assert.equal((await site.lease()).address, SECOND);
});

Deno.test("of two cards that a system brings up at once, one gets the host's address and keeps it", async () => {
  await using site = await testSite(fleetWith({ hosts: { n1: { mac: [MAC, OTHER], ip: FIRST } } }));
  const offers = [await site.dhcp(packet()), await site.dhcp(packet({ mac: OTHER }))];
  assert.deepEqual(offers.map(({ address }) => address), [FIRST, POOL]);
  assert.equal((await site.dhcp(request(OTHER, POOL))).type, ACK);
  assert.equal((await site.dhcp(request(MAC, FIRST))).type, ACK);
  // As if another node had offered it.
  assert.equal((await site.dhcp(request(OTHER, FIRST))).type, NAK);
  assert.equal((await site.lease({ mac: OTHER })).address, POOL);
  await site.restart();
  assert.equal((await site.dhcp(renewal(OTHER, FIRST))).type, NAK);
  assert.equal((await site.dhcp(renewal(MAC, FIRST))).type, ACK);
});
