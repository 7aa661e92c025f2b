// Cases in which the answer depends on what the service has stored, offered or heard.
import assert from "node:assert/strict";
import { LocalControl } from "../../../../boot/operate/local.ts";
import { explain } from "../../../../boot/preview/explain/mod.ts";
import { StoreError, TABLES } from "../../../../infra/store/mod.ts";
import { OWNER } from "../../operate/support.ts";
import { fleetWith, ipxe, LAB, linkTo, MAC, OTHER, packet, pxe, SERVER, testSite } from "../../support.ts";

const THIRD = "52:54:00:00:00:03";
const ONE_ADDRESS = { lab: { ...LAB, pool: ["192.0.2.100", "192.0.2.100"] } };

function ask(site, question) {
  const service = { addresses: [SERVER, "2001:db8::1"], allocator: site.responder.leasing.allocator };
  return new LocalControl({ core: site.core, service }, OWNER).explain(question);
}

const TAKERS = {
  "a lease": (site) => site.lease({ mac: OTHER }),
  "an open offer": (site) => site.dhcp(packet({ mac: OTHER })),
};

for (const [what, take] of Object.entries(TAKERS)) {
  Deno.test(`explain says that the pool is full when ${what} has its last address`, async () => {
    await using site = await testSite(fleetWith({ networks: ONE_ADDRESS, unknownHosts: { profile: "rescue" } }));
    assert.equal((await ask(site, { machine: THIRD })).outcome, "boot");
    await take(site);
    const said = await ask(site, { machine: THIRD });
    assert.deepEqual([said.outcome, said.reason], ["ignore", "the pool of network lab has no address free"]);
    assert.equal(await site.dhcp(packet({ mac: THIRD, ...pxe() })), undefined);
    assert.ok(site.lastEvent.message.endsWith(said.reason));
    assert.equal((await ask(site, { machine: OTHER, client: "uefi" })).exchanges[0].address, "192.0.2.100");
  });
}

Deno.test("explain says that a full IPv6 pool is full", async () => {
  const networks = { lab: { subnet6: "2001:db8::/64", pool6: ["2001:db8::100", "2001:db8::100"] } };
  await using site = await testSite(fleetWith({ networks, hosts: {}, unknownHosts: { profile: "rescue" } }));
  assert.equal((await ask(site, { machine: THIRD })).outcome, "boot");
  await site.core.state.transact((tx) => tx.set("lease", "2001:db8::100", { client: OTHER, expires: null }));
  assert.equal((await ask(site, { machine: THIRD })).reason, "the pool6 of network lab has no address free");
});

Deno.test("explain gives the running system a lease when a rule let its firmware past unknownHosts.ignore", async () => {
  const rules = [{ match: { arch: "arm64" }, profile: "disk" }];
  await using site = await testSite(fleetWith({ unknownHosts: { ignore: true }, rules }));
  const system = { machine: OTHER, client: "dhcp" };
  const unheard = await ask(site, system);
  assert.equal(unheard.outcome, "ignore");
  assert.match(unheard.notes.join(), /firmware has not been heard/);
  assert.equal(await site.dhcp(packet({ mac: OTHER })), undefined);
  await site.lease({ mac: OTHER, ...pxe(11) });
  const said = await ask(site, system);
  assert.equal(said.outcome, "address");
  assert.equal(said.exchanges[0].address, (await site.lease({ mac: OTHER })).address);
});

Deno.test("a host with two cards is explained by the one that last booted, after a restart too", async () => {
  await using site = await testSite(fleetWith({
    hosts: { n1: { mac: [MAC, OTHER], ip: "192.0.2.11" } },
    rules: [
      { hosts: "declared", match: { mac: OTHER }, profile: "rescue" },
      { hosts: "declared", match: { mac: MAC }, profile: "disk" },
    ],
  }));
  const said = async (machine) => {
    const { mac, client, profile } = await ask(site, { machine });
    return [mac, client, profile];
  };
  assert.deepEqual(await said("n1"), [MAC, "uefi", "disk"]);
  await site.lease({ mac: MAC, ...pxe() });
  await site.lease({ mac: OTHER, ...pxe(0) });
  // The running system asks on its other card too, and that is no boot.
  await site.dhcp(packet({ mac: MAC }));
  assert.deepEqual(await said("n1"), [OTHER, "bios", "rescue"]);
  assert.deepEqual(await said(MAC), [MAC, "uefi", "disk"]);
  await site.restart();
  assert.deepEqual(await said("n1"), [OTHER, "uefi", "rescue"]);
});

Deno.test("with no network, explain says what /boot/<mac> answers", async () => {
  const hosts = { n1: { mac: MAC, profile: "rescue" }, n2: { mac: OTHER, profile: "rescue" } };
  await using site = await testSite(fleetWith({ networks: {}, hosts, access: { deny: [OTHER] } }));
  const said = await ask(site, { machine: "n1" });
  assert.deepEqual([said.outcome, said.profile, said.exchanges], ["boot", "rescue", []]);
  assert.match(said.notes.join(), /declares no network.*\/boot\/52:54:00:00:00:01/);
  assert.ok((await site.get(`/boot/${MAC}`)).text.includes(said.kernelLine));
  for (const machine of [OTHER, THIRD]) {
    const { outcome, reason } = await ask(site, { machine });
    const { status, text } = await site.get(`/boot/${machine}`);
    assert.deepEqual([outcome, status], machine === OTHER ? ["ignore", 403] : ["address", 404]);
    assert.ok(text.includes(reason), `${reason}; ${text}`);
  }
  assert.equal((await ask(site, { machine: "n1", client: "dhcp" })).outcome, "ignore");
});

Deno.test("explain names the lease that keeps a host from its reserved address, and the pool address that it gets", async () => {
  await using site = await testSite();
  await site.core.state.transact((tx) => tx.set("lease", "192.0.2.11", { client: OTHER, expires: null }));
  const said = await ask(site, { machine: "n1" });
  assert.match(said.notes.join("\n"), /^Its reserved address 192\.0\.2\.11 is still leased to 52:54:00:00:00:02\.$/m);
  assert.equal(said.exchanges[0].address, (await site.lease(pxe())).address);
});

Deno.test("explain commits nothing, even where the first reply grants a lease and starts an install", async () => {
  const profiles = { flash: { type: "file", file: "linux" } };
  const hosts = { n1: { mac: MAC, ip: "192.0.2.11", install: "flash" } };
  await using site = await testSite(fleetWith({ profiles, hosts, unknownHosts: { profile: "flash" } }));
  await site.dhcp(packet({ mac: OTHER, ...ipxe() }));
  const everything = () =>
    structuredClone([
      TABLES.map((table) => [...site.core.state.all(table)]),
      [...site.core.machines.all()],
      site.events.length,
      site.responder.leasing.allocator.offerOf(THIRD),
    ]);
  const before = everything();
  assert.equal((await ask(site, { machine: "n1", client: "bootp" })).outcome, "boot");
  assert.equal((await ask(site, { machine: OTHER, client: "bios" })).outcome, "boot");
  const { exchanges } = await ask(site, { machine: THIRD });
  assert.deepEqual(everything(), before);
  assert.equal((await site.dhcp(packet({ mac: THIRD }))).address, exchanges[0].address);
  await site.dhcp(packet({ type: null }));
  assert.equal(site.core.state.get("install", "name:n1").attempts, 1, "the same request on the wire does commit");
});

Deno.test("with no service, the address that explain assumes for it is not one that a machine has", async () => {
  const hosts = { n1: { mac: MAC, ip: "192.0.2.1", profile: "rescue" } };
  await using site = await testSite(fleetWith({ networks: { lab: { subnet: LAB.subnet } }, hosts }));
  const { outcome, exchanges: [offer] } = await explain(site.core.fleets.current, { machine: "n1" });
  assert.deepEqual([outcome, offer.address, offer.nextServer], ["boot", "192.0.2.1", "192.0.2.2"]);
});

Deno.test("explain says that an install will not start while the store cannot be written", async () => {
  await using site = await testSite(fleetWith({ hosts: { n1: { mac: MAC, ip: "192.0.2.11", install: "rescue" } } }));
  assert.equal((await ask(site, { machine: "n1" })).outcome, "boot");
  site.core.state.transact = () => Promise.reject(new StoreError("the disk is full"));
  Object.defineProperty(site.core.state, "problem", { value: "the disk is full" });
  const { outcome, reason } = await ask(site, { machine: "n1" });
  const { status, text } = await site.get(linkTo(await site.script(), "kernel"));
  assert.deepEqual([outcome, status, reason], ["refused", 503, text]);
});

Deno.test("explain does not invent an address for a running service that has none", async () => {
  await using site = await testSite();
  const { outcome, reason } = await explain(site.core.fleets.current, { machine: "n1" }, { addresses: [] });
  assert.deepEqual([outcome, reason], ["ignore", "the service has no IPv4 address to answer from"]);
});

Deno.test("with no network, the URL that explain names for a host that is declared by UUID serves that host", async () => {
  const hosts = { n1: { uuid: "4c4c4544-0042-3010-8052-b4c04f564433", profile: "rescue" } };
  await using site = await testSite(fleetWith({ networks: {}, hosts }));
  const [, path] = /(\/boot\/\S+)\.$/m.exec((await ask(site, { machine: "n1" })).notes.join("\n"));
  assert.match((await site.get(path)).text, /hostname=n1/);
});

Deno.test("explain reads no host but the one that it is asked about", async () => {
  const fleet = fleetWith();
  fleet.hosts.n2 = { mac: OTHER, profile: "rescue" };
  await using site = await testSite(fleet);
  const { current } = site.core.fleets;
  await site.get("/static/linux");
  let reads = 0;
  Object.defineProperty(current.fleet.hosts.n2, "vars", { get: () => void reads++ });
  assert.equal((await ask(site, { machine: "n1" })).outcome, "boot");
  assert.equal(reads, 0);
});
