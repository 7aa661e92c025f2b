import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { Dhcp6Responder } from "../../../../boot/serve/dhcp6/responder.ts";
import { StoreError } from "../../../../infra/store/mod.ts";
import * as dhcp6 from "../../../../mod/dhcp6/mod.ts";
import { formatIpv6, ipv6 } from "../../../../mod/net/ipv6.ts";
import { swapUuid } from "../../../../mod/net/uuid.ts";
import { capture, fleetWith, MAC, OTHER, testSite } from "../../support.ts";

const { Solicit, Advertise, Request, Confirm, Renew, Rebind, Reply, Release, Decline, InformationRequest } =
  dhcp6.Message6;
const UUID = "00112233-4455-6677-8899-aabbccddeeff";
const SERVER_DUID = dhcp6.duidOfMac("02:00:00:00:00:01");
const OPAQUE = Buffer.from("00020000ab1101020304", "hex");
const FROM_MAC = "fe80::5054:ff:fe00:1";
const LAB = { subnet6: "2001:db8::/64", pool6: ["2001:db8::100", "2001:db8::1ff"], dns6: "2001:db8::53" };
const FAR = { subnet6: "2001:db8:1::/64", pool6: ["2001:db8:1::100", "2001:db8:1::1ff"] };

const firmware = (vendor = "PXEClient", arch = 7) => ({
  duid: dhcp6.duidOfUuid(swapUuid(UUID)),
  options: [[16, dhcp6.encodeVendorClass(343, `${vendor}:Arch:0000${arch}`)], [61, Uint8Array.of(0, arch)]],
});
const IPXE = { duid: dhcp6.duidOfUuid(UUID), options: [[15, Buffer.from("\0\x04iPXE")], ...firmware().options] };
const RAPID = [[14, new Uint8Array()]];
const stranger = (n) => ({ duid: Uint8Array.of(0, 3, 0, 1, 2, 0, 0, 0, 0, n) });

/** `site.send(type, fields)` gives the decoded reply. `site.neighbours` maps link-local addresses to MACs. */
async function site6(changes = {}, { maxLeases, ...more } = {}) {
  const site = await testSite(fleetWith({ networks: { lab: LAB }, hosts: {}, ...changes }), more);
  site.neighbours = new Map();
  const macOf = (address) => Promise.resolve(site.neighbours.get(formatIpv6(address)));
  const wire = { name: "lab0", addresses: [ipv6("2001:db8::1")], duid: SERVER_DUID, macOf };
  let responder;
  site.raw = async (bytes, { from = "fe80::1234", isBootServer = false, ...more } = {}) => {
    if (responder?.needs !== site.core) responder = new Dhcp6Responder(site.core, maxLeases);
    const answer = await responder.answer(bytes, { wire, address: ipv6(from), isBootServer, ...more });
    if (!answer) return undefined;
    const reply = dhcp6.decodeDhcp6(answer.bytes);
    const option = (code, options = reply.options) => dhcp6.findOption6(options, code);
    const ia = option(3) && dhcp6.decodeIa(option(3));
    const address = ia?.addresses[0] && formatIpv6(ia.addresses[0].address);
    const text = (code) => option(code) && Buffer.from(option(code)).toString();
    return { ...reply, option, ia, address, text, status: option(13, ia?.options)?.[1] };
  };
  site.send = (type, { duid = OPAQUE, address, id = 1, options = [], relays = [], server, ...arrival } = {}) => {
    const addresses = address ? [{ address: ipv6(address), preferred: 0, valid: 0 }] : [];
    const ia = dhcp6.encodeIa({ id, renewAfter: 0, rebindAfter: 0, addresses, options: [] });
    server ??= [Request, Renew, Release, Decline].includes(type) && SERVER_DUID;
    const all = [[1, duid], [2, server], [3, type !== InformationRequest && ia], ...options].filter(([, value]) =>
      value
    );
    return site.raw(dhcp6.encodeDhcp6({ type, xid: 0xabcdef, options: all, relays }), arrival);
  };
  return site;
}

Deno.test("OVMF's solicit gets an address and a TFTP URL that holds its loader", async () => {
  await using site = await site6({ hosts: { n1: { uuid: UUID, ip6: "2001:db8::11", profile: "rescue" } } });
  const reply = await site.raw(capture("uefi-pxe6-solicit"));
  assert.deepEqual([reply.type, reply.xid, reply.ia.id, reply.address], [
    Advertise,
    0xe92bb8,
    0xd67e7e77,
    "2001:db8::11",
  ]);
  assert.match(reply.text(59), /^tftp:\/\/\[2001:db8::1\]\/b\/[\w-]+\/ipxe\.efi$/);
  assert.equal((await site.get(reply.text(59), { address: reply.address })).text, "l/ipxe.efi");
  assert.equal(reply.option(16), undefined, "PXEClient would send it to port 4011");
  assert.equal(site.core.state.all("lease").size, 0);
});

Deno.test("an HTTP client is called one, and its URL is followed by a zero byte", async () => {
  const profiles = { efi: { type: "file", file: "linux" } };
  await using site = await site6({ profiles, unknownHosts: { profile: "efi", httpBoot: "https" } });
  const reply = await site.send(Request, firmware("HTTPClient", 16));
  assert.match(reply.text(59), /^https:\/\/\[2001:db8::1\]\//);
  assert.equal(reply.text(16), "\0\0\x01\x57\0\nHTTPClient");
  assert.ok(reply.options[reply.options.findIndex(([code]) => code === 59) + 1][0] < 256);
  assert.equal((await site.send(Request, firmware())).option(59), undefined);
  assert.match(site.lastEvent.message, /set to boot over HTTPS/);
});

Deno.test("a lease is on disk by the reply, and is renewed, rebound, confirmed and released", async () => {
  await using site = await site6({ networks: { lab: { ...LAB, leaseTime: "1h", domain: "example.com" } } });
  const { address } = await site.send(Solicit, { from: FROM_MAC });
  const asking = { from: FROM_MAC, address };
  const { type, ia, text } = await site.send(Request, asking);
  assert.deepEqual([type, ia.renewAfter, ia.rebindAfter, ia.addresses[0].valid], [Reply, 1800, 2880, 3600]);
  assert.equal(text(24), "\x07example\x03com\0");
  await site.restart();
  assert.equal(site.core.leases.holder(address).client, MAC);
  assert.notEqual((await site.send(Request, { ...stranger(1), address })).address, address);
  for (const type of [Renew, Rebind]) assert.equal((await site.send(type, asking)).address, address);
  assert.equal((await site.send(Confirm, asking)).status, 0);
  assert.equal((await site.send(Confirm, { address: "2001:db8:9::1" })).status, 4);
  assert.equal((await site.send(Release, { ...stranger(1), address })).status, 3);
  assert.ok(site.core.leases.holder(address));
  assert.equal((await site.send(Release, asking)).status, 0);
  assert.equal(site.core.leases.holder(address), undefined);
});

Deno.test("firmware, loader and system are one machine by UUID alone, and one's release spares the others", async () => {
  await using site = await site6();
  const { address } = await site.send(Request, firmware());
  await site.restart();
  assert.equal((await site.send(Request, IPXE)).address, address);
  assert.equal((await site.send(Request, { duid: firmware().duid, id: 2 })).address, address);
  await site.send(Release, { duid: firmware().duid, id: 2, address });
  assert.equal(site.core.leases.holder(address).client, UUID);
  assert.equal(site.core.state.all("lease").size, 1);
});

Deno.test("the MAC is learnt from the relay, the address, the link, the DUID, or an earlier lease", async () => {
  await using site = await site6({ hosts: { n1: { mac: MAC, ip6: "2001:db8::11" } } });
  site.neighbours.set("fe80::77", MAC);
  const relay = { hops: 0, link: 0n, peer: ipv6("fe80::9"), options: [[79, Buffer.from("0001525400000001", "hex")]] };
  for (
    const fields of [
      { relays: [relay] },
      { ...firmware(), from: FROM_MAC },
      IPXE,
      { from: "fe80::77", duid: dhcp6.duidOfMac(OTHER) },
      { duid: dhcp6.duidOfMac(MAC) },
    ]
  ) assert.equal((await site.send(Request, fields)).address, "2001:db8::11", site.lastEvent.message);
  assert.match((await site.send(Request)).address, /^2001:db8::1..$/);
  assert.equal(site.lastEvent.mac, "00:02:00:00:ab:11:01:02:03:04");
});

Deno.test("boards that share a placeholder UUID get different addresses", async () => {
  await using site = await site6();
  const duid = dhcp6.duidOfUuid("00000000-0000-0000-0000-000000000000");
  const [one, two] = await Promise.all(["fe80::1", "fe80::2"].map((from) => site.send(Request, { duid, from })));
  assert.notEqual(one.address, two.address);
});

Deno.test("a relayed message is answered for the client's link, back through each relay", async () => {
  await using site = await site6({ networks: { lab: LAB, far: FAR } });
  const relays = [
    { hops: 1, link: ipv6("2001:db8::2"), peer: ipv6("2001:db8:5::1"), options: [] },
    { hops: 0, link: ipv6("2001:db8:1::1"), peer: ipv6(FROM_MAC), options: [[18, Buffer.from("port7")]] },
  ];
  const reply = await site.send(Solicit, { relays, from: "2001:db8::2" });
  assert.match(reply.address, /^2001:db8:1::1..$/);
  assert.deepEqual(reply.relays, relays);
  assert.equal(await site.send(Solicit, { relays: [{ ...relays[1], link: ipv6("2001:db8:9::1") }] }), undefined);
  assert.match(site.lastEvent.message, /relayed from 2001:db8:9::1, which is in no network/);
  assert.equal(await site.send(Solicit, { from: "2001:db8:9::1" }), undefined);
});

Deno.test("a renewal moves a machine off an address that has been reserved for another", async () => {
  await using site = await site6();
  const { address } = await site.send(Request, stranger(1));
  await site.apply(fleetWith({ networks: { lab: LAB }, hosts: { n1: { mac: MAC, ip6: address } } }));
  assert.notEqual((await site.send(Request, { from: FROM_MAC })).address, address);
  const { ia } = await site.send(Renew, { ...stranger(1), address });
  assert.deepEqual(ia.addresses.map((one) => [one.address === ipv6(address), one.valid > 0]), [[false, true], [
    true,
    false,
  ]]);
  assert.equal((await site.send(Renew, { from: FROM_MAC })).address, address);
});

Deno.test("a declined address is not given again", async () => {
  await using site = await site6();
  const { address } = await site.send(Request);
  await site.send(Decline, { address });
  assert.notEqual((await site.send(Request, { address })).address, address);
  assert.ok(site.core.state.get("lease", address).conflict);
});

Deno.test("machines that ask at once fill the pool without a clash, around what is taken", async () => {
  const networks = { lab: { ...LAB, pool6: ["2001:db8::", "2001:db8::63"] } };
  await using site = await site6({ networks, hosts: { n1: { mac: MAC, ip6: "2001:db8::11" } } });
  const replies = await Promise.all(
    Array.from({ length: 120 }, (_, n) => site.send(Solicit, { ...stranger(n + 1), options: RAPID })),
  );
  const given = replies.filter(({ type, option }) => type === Reply && option(14)).map(({ address }) => address);
  assert.deepEqual([given.length, new Set(given).size], [96, 96]);
  for (const taken of ["::", "::1", "::11", "::53"]) assert.ok(!given.includes(`2001:db8${taken}`));
  assert.equal(replies.filter(({ type, status }) => type === Advertise && status === 2).length, 24);
});

Deno.test("strangers' records are capped, ended ones make room, and a declared host is still served", async () => {
  await using site = await site6({ hosts: { n1: { mac: MAC } } }, { maxLeases: 3 });
  const replies = [];
  for (const n of [1, 2, 3, 4]) replies.push(await site.send(Request, stranger(n)));
  assert.deepEqual(replies.map(({ status }) => status), [undefined, undefined, undefined, 2]);
  await site.send(Release, { ...stranger(1), address: replies[0].address });
  assert.ok((await site.send(Request, stranger(4))).address);
  assert.equal(site.core.state.all("lease").size, 3);
  assert.ok((await site.send(Request, { from: FROM_MAC })).address);
});

Deno.test("strangers cannot take the last address from a declared host", async () => {
  const networks = { lab: { ...LAB, pool6: ["2001:db8::100", "2001:db8::109"] } };
  await using site = await site6({ networks, hosts: { n1: { mac: MAC } } });
  await Promise.all(
    Array.from({ length: 12 }, (_, n) => site.send(Request, { ...stranger(n), address: "2001:db8::109" })),
  );
  assert.equal((await site.send(Request, { from: FROM_MAC })).address, "2001:db8::109");
});

Deno.test("with the store failing, only a reservation or a running lease is given", async () => {
  await using site = await site6({ hosts: { n1: { mac: MAC, ip6: "2001:db8::11" } } });
  const { address } = await site.send(Request, stranger(1));
  site.core.state.transact = () => Promise.reject(new StoreError("the disk is full"));
  Object.defineProperty(site.core.state, "problem", { value: "the disk is full" });
  for (const type of [Solicit, Request]) {
    assert.equal((await site.send(type, { from: FROM_MAC })).address, "2001:db8::11");
    assert.equal((await site.send(type, stranger(1))).address, address);
    assert.equal(await site.send(type, stranger(2)), undefined);
    assert.match(site.lastEvent.message, /lease not granted: cannot write to the store: the disk is full/);
  }
  Object.defineProperty(site.core.database, "isShared", { value: true });
  assert.equal(await site.send(Renew, { ...stranger(1), address }), undefined, "another node may have given it away");
});

Deno.test("an information request gets the servers and the script, and no address", async () => {
  await using site = await site6({ unknownHosts: { profile: "rescue" } });
  const reply = await site.send(InformationRequest, IPXE);
  assert.deepEqual([reply.type, reply.ia, reply.option(23).at(-1)], [Reply, undefined, 0x53]);
  assert.match(reply.text(59), /^http:\/\/\[2001:db8::1\]\/.*boot\.ipxe$/);
});

Deno.test("a proxy offers no address, answers port 4011, and leaves other clients alone", async () => {
  const networks = { lab: { subnet6: LAB.subnet6, mode: "proxy" } };
  await using site = await site6({ networks, unknownHosts: { profile: "rescue" } });
  const offer = await site.send(Solicit, { ...firmware(), from: FROM_MAC });
  assert.deepEqual([offer.type, offer.ia, offer.option(23)], [Advertise, undefined, undefined]);
  assert.match(offer.text(16), /PXEClient$/);
  const address = "2001:db8::77";
  assert.equal(await site.send(Request, { ...firmware(), from: FROM_MAC, server: OPAQUE }), undefined);
  const reply = await site.send(Request, { ...firmware(), from: address, isBootServer: true });
  assert.match(reply.text(59), /ipxe\.efi$/);
  assert.equal(site.lastEvent.mac, MAC);
  for (const other of [{}, IPXE]) assert.equal(await site.send(Solicit, other), undefined);
  assert.equal(site.core.state.all("lease").size, 0);
});

Deno.test("what gets no answer gets an event with the reason", async () => {
  await using site = await site6({ networks: { lab: { ...LAB, bootClientsOnly: true } }, access: { deny: [MAC] } });
  for (
    const [type, fields, reason] of [
      [Rebind, { ...firmware(), address: "2001:db8::100" }, /no record of it/],
      [Solicit, { ...firmware(), from: FROM_MAC }, /access\.deny lists/],
      [Solicit, {}, /answers only boot clients/],
      [Request, { server: OPAQUE }, /chose another server/],
      [Solicit, { server: SERVER_DUID }, /must not name a server/],
      [Request, { server: false }, /must name a server/],
      [Solicit, { duid: null }, /no client identifier/],
      [Advertise, {}, /not one that a client sends/],
    ]
  ) {
    assert.equal(await site.send(type, fields), undefined);
    assert.match(site.lastEvent.message, reason);
  }
});

Deno.test("property: a damaged solicit is answered or explained, and is never a fault of ours", async () => {
  await using site = await site6({ unknownHosts: { profile: "rescue" } });
  const outcomes = [];
  site.core.events.observe(({ outcome }) => outcomes.push(outcome));
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 }), async (changes) => {
      const bytes = capture("uefi-pxe6-solicit");
      for (const [at, value] of changes) bytes[at % bytes.length] = value;
      outcomes.length = 0;
      await site.raw(bytes);
      assert.ok(outcomes.length > 0 && !outcomes.includes("failed"), site.lastEvent.message);
    }),
    { seed: 6, numRuns: 300 * Number(Deno.env.get("FUZZ") ?? 1) },
  );
});

Deno.test("copies of one disk on two links are not taken for one machine", async () => {
  await using site = await site6({ networks: { lab: LAB, far: FAR } });
  site.neighbours.set("fe80::1234", MAC);
  await site.send(Request);
  const wire = { name: "lab1", addresses: [ipv6("2001:db8:1::1")], duid: SERVER_DUID, macOf: () => OTHER };
  assert.equal(site.core.leases.holder((await site.send(Request, { wire })).address).client, OTHER);
});
