import assert from "node:assert/strict";
import { Scout } from "../../../../boot/serve/dhcp/scout.ts";
import { DHCP_LIMITS } from "../../../../boot/serve/dhcp_common/limits.ts";
import { fleetWith, ip, MAC, packet, SERVER, testSite } from "../../support.ts";

const WIDE = { lab: { subnet: "192.0.0.0/16", pool: ["192.0.16.0", "192.0.47.255"] } };
const stranger = (n) => (0x020000000000 + n).toString(16).padStart(12, "0").match(/../g).join(":");

Deno.test("a host, and a stranger's request, are answered ahead of a crowd of discovers, whose excess is refused", async () => {
  await using site = await testSite(fleetWith({ networks: WIDE }));
  const { address } = await site.dhcp(packet({ mac: stranger(9999) }));
  let answered = 0;
  const crowd = Array.from(
    { length: DHCP_LIMITS.waitingDiscovers + 100 },
    (_, n) => site.dhcp(packet({ mac: stranger(n) })).then((reply) => reply && ++answered),
  );
  assert.match(site.lastEvent.message, /2048 from undeclared machines are waiting/);
  const isRefused = (event) => event.outcome === "ignored";
  const refused = site.events.filter(isRefused).length;
  const request = site.dhcp(packet({ mac: stranger(9999), type: 3, options: { 50: ip(address), 54: ip(SERVER) } }));
  assert.equal((await site.dhcp(packet({ mac: MAC }))).address, "192.0.2.11");
  assert.ok(answered < 100, `${answered} strangers went first`);
  assert.equal((await request).address, address);
  await Promise.all(crowd);
  assert.equal(site.events.filter(isRefused).length, refused);
  assert.equal(answered + refused, crowd.length);
});

Deno.test("in a crowd every address is probed before its offer, and none that answers is offered", async () => {
  await using site = await testSite(fleetWith({ networks: WIDE }));
  const probed = new Set();
  const isInUse = (address) => address.endsWith("7");
  site.wire.probe = (address) =>
    Promise.resolve(probed.add(address) && isInUse(address) ? "02:ff:00:00:00:01" : undefined);
  const offers = await Promise.all(Array.from({ length: 300 }, (_, n) => site.dhcp(packet({ mac: stranger(n) }))));
  const addresses = offers.map(({ address }) => address);
  assert.equal(new Set(addresses).size, 300);
  assert.deepEqual(addresses.filter((address) => isInUse(address) || !probed.has(address)), []);
});

function scouting(isFree = () => true) {
  const run = { now: 0, sent: [], waited: [] };
  const scout = new Scout(() => run.now);
  run.want = (address, afterMs) => {
    run.now += afterMs;
    const before = run.sent.length;
    scout.probe(address, (one) => void run.sent.push(one), isFree);
    if (run.sent.slice(before).includes(address)) run.waited.push(address);
  };
  return run;
}

Deno.test("while addresses go slowly, only those that are wanted are probed", () => {
  const run = scouting();
  for (let address = 1; address <= 200; address++) run.want(address, 50);
  assert.deepEqual(run.sent, run.waited);
  assert.equal(run.sent.length, 200);
});

Deno.test("while they go fast, each free one is probed once, ahead of its turn", () => {
  const run = scouting((address) => address % 10 !== 0);
  for (let address = 1; address <= 2000; address++) if (address % 10) run.want(address, 1);
  assert.deepEqual(run.waited.filter((address) => address > 30), []);
  assert.equal(new Set(run.sent).size, run.sent.length);
  assert.deepEqual(run.sent.filter((address) => address % 10 === 0 || address > 2300), []);
});

Deno.test("a probe that was sent ahead is not trusted after two seconds", () => {
  const run = scouting();
  for (let address = 1; address <= 100; address++) run.want(address, 1);
  run.want(101, 1);
  run.want(102, 2000);
  assert.deepEqual(run.waited.filter((address) => address > 100), [102]);
});
