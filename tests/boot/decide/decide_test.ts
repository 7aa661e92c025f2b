import assert from "node:assert/strict";
import { fleetWith, ipxe, LAB, MAC, OTHER, pxe, testSite } from "../support.ts";

const say = (text) => ({ type: "script", script: `#!ipxe\necho ${text}\n` });
const echoed = async (site, fields) => /echo (.*)/.exec(await site.script(fields))[1];

Deno.test("variables merge fleet, network, profile, templates in order, and host", async () => {
  const names = ["a", "b", "c", "d", "e", "f"];
  const from = (place, value) => Object.fromEntries(names.slice(place).map((name) => [name, value]));
  await using site = await testSite(fleetWith({
    vars: { ...from(0, "fleet"), gone: 1 },
    networks: { lab: { ...LAB, vars: from(1, "network") } },
    profiles: {
      p: {
        ...say(`${names.map((name) => `{{ vars.${name} }}`).join(" ")} {{ vars.gone | default: "dropped" }}`),
        vars: from(2, "profile"),
      },
    },
    templates: {
      first: { profile: "p", vars: from(3, "first") },
      second: { vars: { ...from(4, "second"), gone: null } },
    },
    hosts: { n1: { mac: MAC, extends: ["first", "second"], vars: from(5, "host") } },
  }));
  assert.equal(await echoed(site), "fleet network profile first second host dropped");
});

Deno.test("a template reached twice does not undo what came between, and null drops a setting", async () => {
  await using site = await testSite(fleetWith({
    profiles: { base: say("base"), left: say("left") },
    templates: { base: { profile: "base" }, left: { extends: "base", profile: "left" }, right: { extends: "base" } },
    hosts: { n1: { mac: MAC, extends: ["left", "right"] }, n2: { mac: OTHER, extends: "left", profile: null } },
  }));
  assert.equal(await echoed(site), "left");
  assert.match(site.events.findLast((event) => event.kind === "dhcp").message, /template left sets profile left/);
  assert.equal((await site.lease({ mac: OTHER, ...ipxe() })).file, "");
});

Deno.test("rules match by prefix, architecture and network; the earlier wins; declared hosts are left alone", async () => {
  await using site = await testSite(fleetWith({
    networks: { lab: LAB, far: { subnet: "198.51.100.0/24", pool: ["198.51.100.10", "198.51.100.20"] } },
    profiles: Object.fromEntries(
      ["vendor", "arm", "far", "rest"].map((name) => [name, say(`${name} {{ host.name }}`)]),
    ),
    rules: [{ match: { mac: "AA-BB-CC" }, profile: "vendor" }, { match: { arch: "arm64" }, profile: "arm" }, {
      match: { network: "far" },
      profile: "far",
    }],
    hosts: { printer: { mac: "aa:bb:cc:00:00:09" } },
    unknownHosts: { profile: "rest" },
  }));
  assert.equal(await echoed(site, { mac: "aa:bb:cc:00:00:01", ...ipxe(11) }), "vendor aa-bb-cc-00-00-01");
  assert.match(await echoed(site, { mac: OTHER, ...ipxe(11) }), /^arm/);
  assert.match(await echoed(site, { mac: OTHER, giaddr: "198.51.100.1" }), /^far/);
  assert.match(await echoed(site, { mac: OTHER }), /^rest/);
  assert.equal((await site.lease({ mac: "aa:bb:cc:00:00:09", ...ipxe() })).file, "");
});

Deno.test("a rule for declared hosts lies beneath their own settings, for the whole boot", async () => {
  await using site = await testSite(fleetWith({
    profiles: { p: say("{{ vars.a }} {{ vars.b }}") },
    rules: [{
      hosts: "all",
      match: { vendorClass: "PXEClient:Arch:0000?:*", not: { client: "bios" } },
      vars: { a: "rule", b: "rule" },
    }],
    hosts: { n1: { mac: MAC, profile: "p", vars: { b: "own" } } },
  }));
  assert.equal(await echoed(site), "rule own");
});

Deno.test("a machine is known by whichever of its cards boots", async () => {
  await using site = await testSite(
    fleetWith({
      profiles: { p: say("{{ host.name }} {{ host.mac }}") },
      hosts: { n1: { mac: [MAC, "5254.0000.0002"], profile: "p" } },
    }),
  );
  assert.equal(await echoed(site, { mac: OTHER }), `n1 ${OTHER}`);
});

Deno.test("a held machine boots nothing until it is approved, unless a rule gives it a profile", async () => {
  await using site = await testSite(
    fleetWith({ unknownHosts: { hold: true }, rules: [{ match: { mac: "aa" }, profile: "disk" }] }),
  );
  assert.equal((await site.lease({ mac: OTHER, ...pxe() })).file, "");
  assert.equal(site.core.machines.get(OTHER).stage, "held");
  await site.core.state.transact((tx) => tx.set("approval", OTHER, { profile: "rescue", time: 0 }));
  assert.match(await site.script({ mac: OTHER }), /boots rescue/);
  assert.match(await site.script({ mac: "aa:00:00:00:00:01" }), /boots disk/);
});

Deno.test("a boot that has begun finishes on its own revision, also after a restart", async () => {
  await using site = await testSite(fleetWith({ profiles: { rescue: say("old") } }));
  const { file } = await site.lease(ipxe());
  await site.apply(fleetWith({ profiles: { rescue: say("new") } }));
  await site.restart();
  assert.match((await site.get(file)).text, /echo old/);
  assert.equal(await echoed(site), "new");
});
