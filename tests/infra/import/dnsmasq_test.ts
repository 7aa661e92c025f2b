import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { tempDir } from "../../support/temp.ts";
import { assertNote, assertRefused, checked, convert, FIXTURES } from "./support.ts";

const RANGE = "dhcp-range=192.0.2.100,192.0.2.149,255.255.255.0\n";

Deno.test("a tag that only hosts set becomes a template", () => {
  const { fleet, notes } = checked(`${FIXTURES}/dnsmasq.conf`, { address: "192.0.2.1", root: "/srv" });
  assert.deepEqual(notes, []);
  assert.deepEqual(fleet.templates, {
    worker: { options: { "root-path": "192.0.2.9:/srv/a,b" }, profile: "worker.0" },
  });
  assert.deepEqual(fleet.hosts.w1, { extends: ["worker"], mac: "52:54:00:00:00:01", ip: "192.0.2.11" });
});

Deno.test("a host's tag stays a rule where a later line could beat it", () => {
  const { fleet } = convert(
    `${RANGE}dhcp-host=02:00:00:00:00:01,set:w\ndhcp-userclass=set:i,iPXE\ndhcp-boot=tag:w,w\ndhcp-boot=tag:i,i`,
  );
  assert.deepEqual(fleet.rules.map(({ match, profile }) => [match, profile]), [[{ userClass: "*iPXE*" }, "i"], [{
    mac: "02:00:00:00:00:01",
  }, "w"]]);
});

Deno.test("several services for one client become a PXE menu, and one becomes its boot file", () => {
  const { fleet } = checked(`${FIXTURES}/dnsmasq-proxy.conf`);
  assert.deepEqual([fleet.root, Object.values(fleet.networks)], ["/srv/tftp", [{
    subnet: "192.0.2.0/24",
    mode: "proxy",
  }]]);
  assert.deepEqual(fleet.rules[0].pxeMenu, { prompt: "Choose", timeout: 5, items: ["pxelinux.0", "local"] });
  assert.deepEqual(fleet.rules.at(-1), { match: { archCode: 7 }, hosts: "all", profile: "ipxe.efi" });
});

Deno.test("a Raspberry Pi gets its own offer, without the menu of other machines", () => {
  const { fleet } = convert(`${RANGE}dhcp-mac=set:pi,b8:27:eb:*:*:*
pxe-service=tag:pi,0,"Raspberry Pi Boot"\npxe-service=x86PC,"A",a\npxe-service=x86PC,"B",b`);
  assert.deepEqual([fleet.rules[0].match, fleet.rules[0].quirks, fleet.rules[0].pxeMenu], [
    { archCode: 0, mac: "b8:27:eb" },
    ["raspberry-pi"],
    null,
  ]);
});

Deno.test("the old server's own address is asked for", () => {
  assertNote(convert(RANGE).notes, /^in:1: .*router.*--address/);
  const [network] = Object.values(convert(RANGE, { address: "192.0.2.1" }).fleet.networks);
  assert.deepEqual([network.router, network.dns, network.leaseTime], ["192.0.2.1", "192.0.2.1", "1h"]);
});

Deno.test("folders of configuration and files of hosts are read", () => {
  using dir = tempDir({
    "main": "conf-dir=d,*.conf\ndhcp-hostsfile=h",
    "d/a.conf": RANGE,
    "d/a.bak": "?",
    "h": "02:00:00:00:00:01,one",
  });
  const { fleet } = checked(`${dir.path}/main`);
  assert.deepEqual([Object.keys(fleet.networks), Object.keys(fleet.hosts)], [["net-192.0.2.0-24"], ["one"]]);
});

Deno.test("what dnsmasq has and Bootloom lacks is reported", () => {
  const { notes } = convert(
    `${RANGE}server=192.0.2.53\ndhcp-boot=tag:eth0,a\ndhcp-host=id:x,192.0.2.5\ndhcp-range=::1,::9,constructor:eth0`,
  );
  for (const pattern of [/^in:2: .*DNS/, /^in:3: .*"eth0"/, /^in:4: .*MAC/, /^in:5: .*IPv6/]) {
    assertNote(notes, pattern);
  }
});

Deno.test("a fault in a dnsmasq.conf names its line", () => {
  assertRefused(`${RANGE}dhcp-range=192.0.2.1`, /^in:2: expected dhcp-range/);
  assertRefused(`${RANGE}dhcp-boot="a`, /^in:2: a quoted value/);
  assertRefused(`${RANGE}\ndhcp-host=02:00:00:00:01,a`, /^in:3: .*not a MAC/);
});

Deno.test("a lease time or a domain that holds for only part of a network is reported", () => {
  const { notes } = convert([
    "dhcp-range=192.0.2.10,192.0.2.20,1h",
    "dhcp-range=192.0.2.30,192.0.2.40,24h",
    "dhcp-range=192.0.2.50,192.0.2.60,60m",
    "domain=a.example,192.0.2.30,192.0.2.40",
    "domain=b.example,198.51.100.0/24",
  ].join("\n"));
  assertNote(notes, /^in:2: .*one lease time/);
  assert.ok(!notes.some((note) => note.startsWith("in:3:")));
  assertNote(notes, /^in:4: .*all of 192.0.2.0\/24/);
  assertNote(notes, /^in:5: left out "domain=b.example/);
});

Deno.test("option 67 and server-ip-address make a profile, for the clients that no dhcp-boot is for", () => {
  const { fleet, notes } = convert(`${RANGE}dhcp-match=set:efi,93,7\ndhcp-boot=tag:efi,b.efi
    dhcp-option=option:bootfile-name,a.0\ndhcp-option=option:server-ip-address,192.0.2.2`);
  assert.deepEqual(fleet.rules.map(({ match, profile }) => [match, fleet.profiles[profile]]), [
    [{ archCode: 7 }, { type: "file", name: "b.efi" }],
    [{}, { type: "file", name: "a.0", server: "192.0.2.2" }],
  ]);
  assertNote(notes, /where the boot files are.*--root/);
});

Deno.test("a tag that a range needs and nothing sets is its interface, and options for all are said once", () => {
  const { fleet, notes } = convert(`dhcp-range=tag:eth1,192.0.2.10,192.0.2.20
    dhcp-range=interface:eth2,198.51.100.10,198.51.100.20
    dhcp-option=tag:eth1,3,192.0.2.1\ndhcp-option=eth2,3,198.51.100.1\ndhcp-option=6
    dhcp-option=26,9000\ndhcp-option=tag:eth2,26,1400`);
  assert.deepEqual(Object.values(fleet.networks).map(({ router, options }) => [router, options]), [
    ["192.0.2.1", undefined],
    ["198.51.100.1", { "interface-mtu": 1400 }],
  ]);
  assert.deepEqual([fleet.options, fleet.rules], [{ "interface-mtu": 9000 }, undefined]);
  assertNote(notes, /in:1: .*"eth1".*inferred to name this network's interface/);
});

Deno.test("a network whose only range is for known clients answers no others", () => {
  const { fleet } = convert("dhcp-range=tag:known,192.0.2.10,192.0.2.20\ndhcp-boot=install.0");
  assert.deepEqual([fleet.unknownHosts, fleet.rules.map(({ hosts }) => hosts)], [{ ignore: true }, ["declared"]]);
});

Deno.test("hosts and their addresses come from addn-hosts and from ethers", () => {
  using dir = tempDir();
  Deno.writeTextFileSync(`${dir.path}/names`, "192.0.2.7 seven.example.com seven\n");
  Deno.writeTextFileSync(`${dir.path}/ethers`, "# printers\n2:0:0:0:0:8\t192.0.2.8\n");
  const text = `${RANGE}addn-hosts=names\nread-ethers\ndhcp-host=02:00:00:00:00:07,seven`;
  const { hosts } = checked({ file: `${dir.path}/dnsmasq.conf`, text }).fleet;
  assert.equal(hosts.seven.ip, "192.0.2.7");
  if (!existsSync("/etc/ethers")) assert.equal(hosts["02-00-00-00-00-08"].ip, "192.0.2.8");
});
