import assert from "node:assert/strict";
import { fleetWith, ip, LAB, MAC, OTHER, packet, pxe, SERVER, testSite } from "../../support.ts";

const THIRD = "52:54:00:00:00:03";
const withPool = (first, last, more = {}) =>
  fleetWith({ networks: { lab: { ...LAB, pool: [`192.0.2.${first}`, `192.0.2.${last}`], ...more } } });
const request = (mac, address, more = {}) => packet({ mac, type: 3, options: { 50: ip(address), ...more } });

Deno.test("a lease carries the network's settings, and is stored when the ACK is given", async () => {
  await using site = await testSite(withPool(100, 200, { leaseTime: "1h", domain: "example.com" }));
  const ack = await site.lease({ mac: OTHER, options: { 61: [1, 2, 3], 12: "laptop" } });
  assert.deepEqual([ack.type, ack.address, ack.file], [5, "192.0.2.100", ""]);
  assert.deepEqual([1, 3, 6, 51, 58, 59, 54, 61].map(ack.hex), [
    "ffffff00",
    "c0000201",
    "c0000201",
    "00000e10",
    "00000708",
    "00000c4e",
    "c0000201",
    "010203",
  ]);
  assert.equal(ack.text(15), "example.com");
  const { value } = await site.core.database.run((kv) => kv.get(["lease", "192.0.2.100"]));
  assert.deepEqual([value.client, value.hostname], [OTHER, "laptop"]);
});

Deno.test("the pool skips a reserved address and the router", async () => {
  await using site = await testSite(withPool(11, 13, { router: "192.0.2.12" }));
  assert.equal((await site.lease({ mac: OTHER })).address, "192.0.2.13");
  assert.equal((await site.lease()).address, "192.0.2.11");
  assert.equal(await site.dhcp(packet({ mac: THIRD })), undefined);
  assert.match(site.lastEvent.message, /pool of network lab has no address free/);
});

Deno.test("leases outlive a restart", async () => {
  await using site = await testSite();
  const first = await site.lease({ mac: OTHER });
  await site.restart();
  assert.notEqual((await site.lease({ mac: THIRD })).address, first.address);
  assert.equal((await site.lease({ mac: OTHER })).address, first.address);
});

Deno.test("two clients are never offered one address, even at once", async () => {
  await using site = await testSite();
  const macs = Array.from({ length: 101 }, (_, n) => `02:00:00:00:00:${n.toString(16).padStart(2, "0")}`);
  const acks = await Promise.all(macs.map((mac) => site.lease({ mac })));
  assert.equal(new Set(acks.map((ack) => ack.address)).size, 101);
  assert.ok(acks.every((ack) => ack.type === 5));
});

Deno.test("an installer gets the lease that its firmware had, even where only boot clients are answered", async () => {
  await using site = await testSite(withPool(100, 200, { bootClientsOnly: true }));
  assert.equal(await site.dhcp(packet({ mac: OTHER })), undefined);
  const firmware = await site.lease({ mac: OTHER, ...pxe(0) });
  assert.equal((await site.lease({ mac: OTHER, options: { 61: [255, 9, 9] } })).address, firmware.address);
});

Deno.test("renewing, rebooting and informing follow RFC 2131", async () => {
  await using site = await testSite();
  const { address } = await site.lease({ mac: OTHER });
  const renewed = await site.dhcp(packet({ mac: OTHER, type: 3, ciaddr: address }));
  assert.deepEqual([renewed.type, renewed.address], [5, address]);
  assert.equal((await site.dhcp(request(OTHER, address))).type, 5);
  assert.equal((await site.dhcp(request(OTHER, "192.0.2.150"))).type, 6, "another address than its own");
  assert.equal((await site.dhcp(request(OTHER, "198.51.100.7"))).type, 6, "it has moved from another network");
  assert.equal((await site.dhcp(request(THIRD, address))).type, 6, "someone else's address");
  assert.equal((await site.dhcp(request(THIRD, "192.0.2.11"))).type, 6, "a reserved address");
  assert.equal((await site.dhcp(request(MAC, "192.0.2.150"))).type, 6, "it has a reservation");
  assert.equal(await site.dhcp(request(THIRD, "192.0.2.150")), undefined, "we have no record of it");
  const informed = await site.dhcp(packet({ mac: THIRD, type: 8, ciaddr: "192.0.2.50" }));
  assert.deepEqual([informed.type, informed.address, informed.hex(51), informed.hex(3)], [
    5,
    "0.0.0.0",
    undefined,
    "c0000201",
  ]);
});

Deno.test("an offer is freed when the client chooses another server", async () => {
  await using site = await testSite(withPool(100, 100));
  await site.dhcp(packet({ mac: OTHER }));
  assert.equal(await site.dhcp(packet({ mac: THIRD })), undefined);
  assert.equal(await site.dhcp(request(OTHER, "192.0.2.77", { 54: ip("192.0.2.2") })), undefined);
  assert.equal((await site.lease({ mac: THIRD })).address, "192.0.2.100");
});

Deno.test("an address comes back after a release by its holder, or when its lease ends", async () => {
  await using site = await testSite(withPool(100, 100));
  await site.lease({ mac: OTHER });
  await site.dhcp(packet({ mac: THIRD, type: 7, ciaddr: "192.0.2.100" }));
  assert.equal(await site.dhcp(packet({ mac: THIRD })), undefined);
  await site.dhcp(packet({ mac: OTHER, type: 7, ciaddr: "192.0.2.100" }));
  assert.equal((await site.lease({ mac: THIRD })).address, "192.0.2.100");
  await site.core.state.transact((tx) => tx.set("lease", "192.0.2.100", { client: THIRD, expires: Date.now() - 1 }));
  assert.equal((await site.lease({ mac: OTHER })).address, "192.0.2.100");
  assert.equal((await site.dhcp(packet({ mac: THIRD, type: 3, ciaddr: "192.0.2.100" }))).type, 6);
});

Deno.test("an address that is declined, or that answers a probe, is passed over", async () => {
  await using site = await testSite();
  site.inUse.set("192.0.2.100", "02:00:00:00:00:99");
  assert.equal((await site.lease({ mac: OTHER })).address, "192.0.2.101");
  assert.ok(site.events.some((event) => /192.0.2.100 is in use by 02:00:00:00:00:99/.test(event.message)));
  await site.dhcp(packet({ mac: THIRD, type: 4, options: { 50: ip("192.0.2.101") } }));
  assert.match(site.lastEvent.message, /did not give it/);
  await site.dhcp(packet({ mac: OTHER, type: 4, options: { 50: ip("192.0.2.101"), 54: ip(SERVER) } }));
  assert.equal((await site.lease({ mac: OTHER })).address, "192.0.2.102");
});

Deno.test("a probe that is waiting holds up nobody else", async () => {
  await using site = await testSite();
  const slow = Promise.withResolvers();
  site.wire.probe = (address) => address === "192.0.2.100" ? slow.promise : undefined;
  const waiting = site.dhcp(packet({ mac: OTHER }));
  assert.equal((await site.lease({ mac: THIRD })).address, "192.0.2.101");
  slow.resolve(undefined);
  assert.equal((await waiting).address, "192.0.2.100");
});

Deno.test("a new reservation waits for the machine that holds its address to be moved", async () => {
  await using site = await testSite();
  await site.lease({ mac: OTHER });
  await site.apply(fleetWith({ hosts: { n1: { mac: MAC, ip: "192.0.2.100" } } }));
  assert.notEqual((await site.lease()).address, "192.0.2.100");
  assert.equal((await site.dhcp(packet({ mac: OTHER, type: 3, ciaddr: "192.0.2.100" }))).type, 6);
  await site.lease({ mac: OTHER });
  assert.equal((await site.lease()).address, "192.0.2.100");
});

Deno.test("a host's address follows the card that boots, but is not given to two cards at once", async () => {
  await using site = await testSite(fleetWith({ hosts: { n1: { mac: [MAC, OTHER], ip: "192.0.2.11" } } }));
  assert.equal((await site.lease()).address, "192.0.2.11");
  assert.equal((await site.lease({ mac: OTHER, ...pxe() })).address, "192.0.2.11");
  site.inUse.set("192.0.2.11", OTHER);
  assert.equal((await site.lease()).address, "192.0.2.100");
});

Deno.test("a host known by UUID keeps its address once its system, which sends none, asks", async () => {
  const uuid = "00112233-4455-6677-8899-aabbccddeeff";
  await using site = await testSite(fleetWith({ hosts: { n1: { uuid: uuid.toUpperCase(), ip: "192.0.2.11" } } }));
  assert.equal((await site.lease({ ...pxe(), uuid })).address, "192.0.2.11");
  await site.restart();
  assert.equal((await site.lease()).address, "192.0.2.11");
});

Deno.test("a relayed request gets its own network's address, and option 82 back last", async () => {
  const far = { subnet: "198.51.100.0/24", pool: ["198.51.100.10", "198.51.100.20"] };
  await using site = await testSite(fleetWith({ networks: { lab: LAB, far } }));
  const ack = await site.lease({ mac: OTHER, giaddr: "198.51.100.1", flags: 0, options: { 82: [1, 2, 7, 7] } });
  assert.deepEqual([ack.address, ack.hex(54), [...ack.options.keys()].at(-1), ack.hex(82)], [
    "198.51.100.10",
    "c0000201",
    82,
    "01020707",
  ]);
  assert.ok(ack.bytes.length >= 300, "relays drop shorter replies");
  assert.equal(
    (await site.dhcp(packet({ mac: OTHER, type: 3, ciaddr: ack.address }))).type,
    5,
    "it renews without the relay",
  );
  const nak = await site.dhcp(
    packet({ mac: OTHER, type: 3, giaddr: "198.51.100.1", flags: 0, options: { 50: ip("192.0.2.120") } }),
  );
  assert.deepEqual([nak.type, nak.flags], [6, 0x8000]);
  const selected = await site.dhcp(
    packet({ mac: THIRD, giaddr: "203.0.113.1", options: { 82: [5, 4, 198, 51, 100, 0] } }),
  );
  assert.equal(selected.address, "198.51.100.11");
  assert.equal(await site.dhcp(packet({ giaddr: "203.0.113.1" })), undefined);
  assert.match(site.lastEvent.message, /relayed from 203.0.113.1, which is in no declared network/);
});

Deno.test("networks on one link spill into each other", async () => {
  const second = {
    subnet: "198.51.100.0/24",
    pool: ["198.51.100.10", "198.51.100.10"],
    link: "rack",
    router: "198.51.100.1",
  };
  await using site = await testSite(
    fleetWith({ networks: { lab: { ...LAB, pool: ["192.0.2.100", "192.0.2.100"], link: "rack" }, second } }),
  );
  await site.lease({ mac: OTHER });
  const ack = await site.lease({ mac: THIRD });
  assert.deepEqual([ack.address, ack.hex(3)], ["198.51.100.10", "c6336401"]);
});

Deno.test("plain BOOTP gets a plain reply, whatever padding it has", async () => {
  await using site = await testSite(
    fleetWith({
      profiles: { p: { type: "file", file: "linux" } },
      hosts: { n1: { mac: MAC, ip: "192.0.2.11", profile: "p" } },
    }),
  );
  const padded = packet({ type: null });
  padded.set([0, 0, 12, 1, 65, 0, 255], 240);
  for (const bytes of [packet({ type: null }), padded, packet({ type: null }).fill(0, 236)]) {
    const reply = await site.dhcp(bytes);
    assert.deepEqual([reply.type, reply.address, reply.file, reply.nextServer, reply.hex(51)], [
      undefined,
      "192.0.2.11",
      "linux",
      SERVER,
      undefined,
    ]);
  }
  assert.equal(await site.dhcp(packet({ mac: OTHER, type: null })), undefined);
  assert.match(site.lastEvent.message, /dynamicBootp/);
});

Deno.test("options are inherited, dropped, encoded by name or number, and sent when asked for", async () => {
  await using site = await testSite(fleetWith({
    options: { "ntp-servers": ["192.0.2.5"], "interface-mtu": 9000 },
    templates: { t: { options: { mtu: null, domainSearch: ["a.example", "b.example"], 224: { u16: [1, 2] } } } },
    hosts: { n1: { mac: MAC, extends: "t", options: { 121: "10.0.0.0/8 via 192.0.2.1", 225: "x".repeat(300) } } },
  }));
  const ack = await site.lease({ options: { 55: [42, 26, 119, 121, 224, 225, 12], 57: [5, 192] } });
  assert.deepEqual([42, 26, 121, 224].map(ack.hex), ["c0000205", undefined, "080ac0000201", "00010002"]);
  assert.deepEqual([119, 225, 12].map(ack.text), ["\x01a\x07example\0\x01b\x07example\0", "x".repeat(300), "n1"]);
  assert.equal((await site.lease({ options: { 55: [1] } })).hex(42), undefined);
  await site.lease({ options: { 55: [225] } });
  assert.match(site.lastEvent.message, /options 225 were left out: the client takes only 548 bytes/);
});

Deno.test("a malformed packet is an event, and the next one is answered", async () => {
  await using site = await testSite();
  const cut = packet().slice(0, 242);
  for (
    const bytes of [
      new Uint8Array(0),
      new Uint8Array(300).fill(255),
      cut,
      packet({ mac: "00:00:00:00:00:00" }),
      packet({ op: 2 }),
      packet({ type: 99 }),
    ]
  ) {
    const before = site.events.length;
    assert.equal(await site.dhcp(bytes), undefined);
    assert.deepEqual(site.events.slice(before).map((event) => event.outcome), ["ignored"]);
  }
  assert.equal((await site.lease()).type, 5);
});

Deno.test("the pool skips the address of the relay that asks", async () => {
  const far = { subnet: "198.51.100.0/24", pool: ["198.51.100.1", "198.51.100.9"] };
  await using site = await testSite(fleetWith({ networks: { lab: LAB, far } }));
  const fields = { mac: OTHER, giaddr: "198.51.100.1", options: { 50: ip("198.51.100.1") } };
  assert.equal((await site.lease(fields)).address, "198.51.100.2");
  assert.equal((await site.dhcp(packet({ ...fields, mac: THIRD, type: 3, ciaddr: "198.51.100.1" })))?.type, undefined);
});

Deno.test("a host that turns up on another network gets a pool address there, with a warning", async () => {
  const far = { subnet: "198.51.100.0/24", pool: ["198.51.100.10", "198.51.100.19"] };
  await using site = await testSite(fleetWith({ networks: { lab: LAB, far } }));
  assert.equal((await site.lease({ giaddr: "198.51.100.1" })).address, "198.51.100.10");
  assert.ok(site.events.some(({ level, message }) => level === "warn" && /192.0.2.11 is on another/.test(message)));
});

Deno.test("an inform from another network's address is not given this network's settings", async () => {
  await using site = await testSite();
  assert.equal(await site.dhcp(packet({ mac: OTHER, type: 8, ciaddr: "10.1.1.1" })), undefined);
  assert.match(site.lastEvent.message, /10.1.1.1, which does not belong on this network/);
});

Deno.test("the fleet's renewal times go with every lease, and with nothing else", async () => {
  await using site = await testSite(withPool(100, 200, { options: { t1: 100, t2: 200 } }));
  const ack = await site.lease({ mac: OTHER, options: { 55: [1, 3] } });
  assert.deepEqual([58, 59].map(ack.hex), ["00000064", "000000c8"]);
  const informed = await site.dhcp(packet({ mac: OTHER, type: 8, ciaddr: ack.address }));
  assert.deepEqual([51, 58, 59].map(informed.hex), [undefined, undefined, undefined]);
});

Deno.test("routes that share one text are all sent", async () => {
  const options = { 121: "10.0.0.0/8,192.0.2.2, 0.0.0.0/0 via 192.0.2.1" };
  await using site = await testSite(withPool(100, 200, { options }));
  assert.equal((await site.lease()).hex(121), "080ac000020200c0000201");
});
