// One suite for the rules that DHCPv4 and DHCPv6 share.
import assert from "node:assert/strict";
import { Dhcp6Responder } from "../../../../boot/serve/dhcp6/responder.ts";
import { DHCP_LIMITS } from "../../../../boot/serve/dhcp_common/limits.ts";
import { StoreError } from "../../../../infra/store/mod.ts";
import * as dhcp6 from "../../../../mod/dhcp6/mod.ts";
import { formatIpv6, ipv6 } from "../../../../mod/net/ipv6.ts";
import { longestRun } from "../../../support/pauses.ts";
import { fleetWith, ip, MAC, OTHER, packet, pxe, SERVER, testSite } from "../../support.ts";

const DUID = dhcp6.duidOfMac("02:00:00:00:00:01");
const stranger = (n) => (0x060000000000 + n).toString(16).padStart(12, "0").match(/../g).join(":");

/** `connect(site)` gives `offer` and `request`, which resolve to `{ address, seconds }` if an address is given. */
const FAMILIES = {
  DHCPv4: {
    network: { subnet: "192.0.0.0/16" },
    pool: { pool: ["192.0.16.0", "192.0.47.255"] },
    crowded: { pool: { pool: ["192.0.16.0", "192.0.47.255"] }, free: ["192.0.40.1", "192.0.47.1"] },
    reserve: (n) => ({ ip: `192.0.2.${n}` }),
    connect(site) {
      const send = async (fields) => {
        const reply = await site.dhcp(packet(fields));
        return reply?.yiaddr ? { address: reply.address, seconds: parseInt(reply.hex(51), 16) } : undefined;
      };
      return {
        offer: (mac, isFirmware) => send({ mac, ...isFirmware && pxe() }),
        request: (mac, address) => send({ mac, type: 3, options: { 50: ip(address), 54: ip(SERVER) } }),
      };
    },
  },
  DHCPv6: {
    network: { subnet6: "2001:db8::/64" },
    pool: { pool6: ["2001:db8::1:0", "2001:db8::1:ffff"] },
    crowded: { pool: { pool6: ["2001:db8::1:0", "2001:db8::1:13ff"] }, free: ["2001:db8::1:7", "2001:db8::1:a00"] },
    reserve: (n) => ({ ip6: `2001:db8::${n}` }),
    connect(site) {
      const responder = new Dhcp6Responder(site.core);
      const wire = { name: "lab0", addresses: [ipv6("2001:db8::1")], duid: DUID, macOf() {} };
      const ia = dhcp6.encodeIa({ id: 1, renewAfter: 0, rebindAfter: 0, addresses: [], options: [] });
      const send = async (type, mac, more) => {
        const options = [[1, dhcp6.duidOfMac(mac)], [3, ia], ...more];
        const bytes = dhcp6.encodeDhcp6({ type, xid: 1, options, relays: [] });
        const answer = await responder.answer(bytes, { wire, address: ipv6("fe80::1234"), isBootServer: false });
        const given = answer && dhcp6.decodeIa(dhcp6.findOption6(answer.reply.options, 3)).addresses[0];
        return given && { address: formatIpv6(given.address), seconds: given.valid };
      };
      return {
        offer: (mac, isFirmware) => send(dhcp6.Message6.Solicit, mac, isFirmware ? [[61, Uint8Array.of(0, 7)]] : []),
        request: (mac) => send(dhcp6.Message6.Request, mac, [[2, DUID]]),
      };
    },
  },
};

for (const [name, { network, pool, crowded, reserve, connect }] of Object.entries(FAMILIES)) {
  const pooled = fleetWith({
    networks: { lab: { ...network, ...pool } },
    hosts: { n1: { mac: MAC, ...reserve(11), profile: "rescue" } },
  });
  const lease = async (client, mac) => await client.request(mac, (await client.offer(mac)).address);

  Deno.test(`${name}: with the store failing after a clock jump, a renewal ends by the later clock`, async () => {
    await using site = await testSite(pooled);
    const client = connect(site);
    const { address, seconds } = await lease(client, OTHER);
    assert.equal(seconds, 12 * 3600);
    const { expires } = site.core.state.get("lease", address);
    site.core.state.transact = () => Promise.reject(new StoreError("the disk is full"));
    Object.assign(site.core.leases.clock, { earliest: () => expires - 7_200_000, latest: () => expires - 3_600_000 });
    assert.deepEqual(await client.request(OTHER, address), { address, seconds: 3600 });
  });

  Deno.test(`${name}: nothing is offered that the store could not record, and the event says so`, async () => {
    await using site = await testSite(pooled);
    Object.defineProperty(site.core.state, "problem", { value: "the disk is full" });
    const client = connect(site);
    assert.equal(await client.offer(OTHER), undefined);
    const { outcome, level, message } = site.lastEvent;
    assert.deepEqual([outcome, level], ["ignored", "warn"]);
    assert.match(message, /lease not granted: cannot write to the store: the disk is full$/);
    assert.ok(await client.offer(MAC));
  });

  Deno.test(`${name}: a host is answered ahead of a flood of undeclared machines, whose excess is ignored`, async () => {
    await using site = await testSite(pooled);
    const client = connect(site);
    let answered = 0;
    const flood = Array.from(
      { length: DHCP_LIMITS.waitingDiscovers + 100 },
      (_, n) => client.offer(stranger(n)).then((offer) => offer && ++answered),
    );
    assert.ok(await client.offer(MAC));
    assert.ok(answered < 100, `${answered} undeclared machines went first`);
    await Promise.all(flood);
    const ignored = site.events.filter(({ message }) => /from undeclared machines are waiting/.test(message)).length;
    assert.ok(ignored > 0);
    assert.equal(answered + ignored, flood.length);
  });

  Deno.test(`${name}: two hosts whose addresses were swapped both get their new ones, with no pool`, async () => {
    const withAddresses = (first, second) =>
      fleetWith({
        networks: { lab: network },
        hosts: { n1: { mac: MAC, ...reserve(first) }, n2: { mac: OTHER, ...reserve(second) } },
      });
    await using site = await testSite(withAddresses(11, 12));
    const client = connect(site);
    const before = [await lease(client, MAC), await lease(client, OTHER)];
    await site.apply(withAddresses(12, 11));
    assert.equal(await client.offer(MAC), undefined, "n2 may still be using the address");
    assert.deepEqual([await lease(client, OTHER), await lease(client, MAC)], before);
  });

  Deno.test(`${name}: the search of a nearly full pool pauses, and finds its last addresses`, async () => {
    await using site = await testSite(fleetWith({ networks: { lab: { ...network, ...crowded.pool } }, hosts: {} }));
    const [client, { state }] = [connect(site), site.core];
    const get = state.get.bind(state);
    const taken = { client: MAC, expires: null };
    const { result, longest } = await longestRun(0.01, (tick) => {
      const fake = (real) => (table, key) =>
        table === "lease" && !crowded.free.includes(key) ? (tick(), taken) : real(table, key);
      const transact = state.transact.bind(state);
      state.get = fake(get);
      state.transact = (change) =>
        transact((transaction) =>
          change({
            get: fake(transaction.get.bind(transaction)),
            set: transaction.set.bind(transaction),
            delete: transaction.delete.bind(transaction),
          })
        );
      return Promise.all([1, 2, 3].map(async (n) => {
        const offer = await client.offer(stranger(n));
        return offer && (await client.request(stranger(n), offer.address))?.address;
      }));
    });
    assert.deepEqual(result.sort(), [...crowded.free, undefined]);
    assert.ok(longest < 4096, `${longest} addresses were tried in a row`);
  });

  Deno.test(`${name}: a machine that fetches loader after loader is pointed out`, async () => {
    await using site = await testSite(pooled);
    for (let n = 0; n < 5; n++) site.core.machines.advance({ mac: MAC, host: "n1" }, "loader-sent");
    await connect(site).offer(MAC, true);
    assert.equal(site.lastEvent.level, "warn");
    assert.match(site.lastEvent.message, /sent a loader 5 times/);
  });

  Deno.test(`${name}: a running system's lease leaves the stage that its boot reached`, async () => {
    await using site = await testSite(pooled);
    const client = connect(site);
    await lease(client, MAC);
    assert.equal(site.core.machines.get(MAC).stage, "leased");
    site.core.machines.advance({ mac: MAC, host: "n1" }, "kernel-sent");
    await lease(client, MAC);
    assert.deepEqual([site.core.machines.get(MAC).stage, site.lastEvent.stage], ["kernel", undefined]);
    await client.offer(MAC, true);
    assert.deepEqual([site.core.machines.get(MAC).stage, site.lastEvent.stage], ["offered", "offered"]);
  });
}
