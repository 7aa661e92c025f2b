import assert from "node:assert/strict";
import { parseSubnet } from "../../../mod/net/ipv4.ts";
import { tempDir } from "../../support/temp.ts";
import { assertNote, assertRefused, checked, convert, FIXTURES } from "./support.ts";

const HOST = "a:ha=525400000001:ip=192.0.2.11:sm=255.255.255.0";

Deno.test("tc= becomes extends, the first one winning, and @ becomes null", () => {
  const { fleet, notes } = checked(`${FIXTURES}/bootptab`);
  assert.deepEqual(notes, []);
  assert.deepEqual(fleet.hosts.beta, {
    extends: ["site", "unix"],
    mac: "52:54:00:00:00:02",
    ip: "192.0.2.12",
    profile: "boot-other",
    swapServer: null,
    options: { routers: null },
  });
  assert.deepEqual(fleet.profiles["boot-other"], { type: "file", name: "/boot/other", server: "192.0.2.9" });
  assert.deepEqual(fleet.templates.site.options["domain-name-servers"], ["192.0.2.53", "192.0.2.54"]);
  assert.deepEqual(fleet.hosts.gamma.options[128], { hex: "e4457468" });
  assert.deepEqual([fleet.root, fleet.hosts.delta.leaseTime, fleet.unknownHosts], ["/srv/tftp", "2h", {
    ignore: true,
  }]);
});

Deno.test("a tag removed before tc= is inherited again", () => {
  const { fleet } = convert(`.t:dn=x:im=192.0.2.5:\n${HOST}:dn@:tc=.t:im@:`);
  assert.deepEqual(fleet.hosts.a.options, { "impress-servers": null });
});

Deno.test("names take their addresses from the hosts file, or are reported", () => {
  const text = "sun:ha=525400000001:gw=gate:\n";
  assertNote(convert(text).notes, /^in:1: left out "sun": .*--hosts/);
  const { fleet } = convert(text, { names: new Map([["sun", ["192.0.2.31"]], ["gate", ["192.0.2.1"]]]) });
  assert.deepEqual([fleet.hosts.sun.ip, fleet.hosts.sun.options.routers], ["192.0.2.31", "192.0.2.1"]);
});

Deno.test("a subnet that is not stated is inferred and marked, unless a flag gives it", () => {
  const text = "a:ha=525400000001:ip=192.0.2.11:";
  assert.match(convert(text).code, /\/\/ the subnet 192.0.2.0\/24 is inferred.*\n +"net-192.0.2.0-24"/);
  const { fleet, notes } = convert(text, { subnets: [parseSubnet("192.0.2.0/25")] });
  assert.deepEqual([Object.values(fleet.networks), notes], [[{ subnet: "192.0.2.0/25" }], []]);
});

Deno.test("a .dynamic entry becomes a pool for unknown machines", () => {
  const { fleet } = convert('.t:sm=255.255.255.0:\n.dynamic-1:ip=192.0.2.100:T254=0x10:T250="bf=any:dl=600":tc=.t:');
  assert.deepEqual(Object.values(fleet.networks), [{
    subnet: "192.0.2.0/24",
    pool: ["192.0.2.100", "192.0.2.115"],
    dynamicBootp: true,
  }]);
  assert.deepEqual(fleet.rules[0], {
    name: "dynamic-1",
    match: {},
    hosts: "unknown",
    profile: "any",
    leaseTime: "10m",
  });
  assert.equal(fleet.unknownHosts, undefined);
});

Deno.test("bs=auto measures the boot file, and a file named for the host is preferred", () => {
  using dir = tempDir({ "k": "x", "k.a": "x".repeat(1025) });
  const { fleet } = convert(`${HOST}:td=${dir.path}:bf=k:bs=auto:`);
  assert.deepEqual([Object.values(fleet.profiles)[0].name, fleet.hosts.a.options["boot-size"]], ["/k.a", 3]);
});

Deno.test("tags with no equivalent are reported on their own line", () => {
  const { notes } = convert(`${HOST}:\\\n:vm=cmu:\\\n:ex=/bin/x:ra=192.0.2.7:\nb:ht=arcnet:ha=01:ip=192.0.2.12:`);
  for (const pattern of [/^in:2: .*vm=cmu/, /^in:3: .*ex=/, /^in:3: .*ra=/, /^in:4: .*arcnet/]) {
    assertNote(notes, pattern);
  }
});

Deno.test("the column form of macOS gives hosts", () => {
  const { fleet } = convert(
    "/boot\nk\n%%\n# name type mac ip\nmini 1 2:0:0:a:b:c 192.0.2.11\nair\t1\t02:00:00:00:00:02\t192.0.2.12\t/own\n",
  );
  assert.deepEqual(fleet.hosts.mini, { mac: "02:00:00:0a:0b:0c", ip: "192.0.2.11", profile: "boot-k" });
  assert.equal(fleet.profiles[fleet.hosts.air.profile].name, "/own");
});

Deno.test("a fault in a bootptab names its line", () => {
  assertRefused(`${HOST}:\nb:tc=.none:`, /^in:2: tc=.none names no entry/);
  assertRefused(`${HOST}:\\\n:ip=192.0.2.300:`, /^in:2: .*not an IPv4 address/);
  assertRefused(`${HOST}:\n:gw=192.0.2.1:`, /^in:2: .*missing on the line above/);
  assertRefused(`${HOST}:rp="/x:`, /^in:1: a quoted value/);
  assertRefused(
    ".t0:ht=1:\n" + Array.from({ length: 40 }, (_, n) => `.t${n + 1}:tc=.t${n}:`).join("\n"),
    /^in:34: .*32 deep/,
  );
});
