import assert from "node:assert/strict";
import { fleetWith, ipxe, linkTo, MAC, OTHER, testSite } from "../support.ts";

const step = { type: "linux", kernel: "linux", args: "done={{ urls.done }}" };
const fleet = (hosts) =>
  fleetWith({ profiles: { firmware: step, os: step, other: step, disk: { type: "local" } }, hosts });
const n1 = (settings = {}) => ({ n1: { mac: MAC, install: ["firmware", "os"], profile: "disk", ...settings } });
const boots = async (site, fields) => /boots (\S+)/.exec(await site.script(fields))[1];

async function runStep(site) {
  const script = await site.script();
  assert.equal((await site.get(linkTo(script, "kernel"))).status, 200);
  assert.equal((await site.get(linkTo(script, "done"), { method: "POST" })).status, 200);
  return script;
}

Deno.test("steps run once each, in order, across restarts, and then the profile applies", async () => {
  await using site = await testSite(fleet(n1()));
  assert.match(await runStep(site), /boots firmware/);
  await site.restart();
  assert.match(await runStep(site), /boots os/);
  await site.restart();
  assert.equal(await boots(site), "disk");
});

Deno.test("probes, repeated downloads and a repeated report end no step", async () => {
  await using site = await testSite(fleet(n1({ installAttempts: 1 })));
  const script = await site.script();
  for (let n = 0; n < 5; n++) await site.get(`/boot/${MAC}`);
  await site.get(linkTo(script, "done"), { method: "HEAD" });
  for (const method of ["HEAD", "GET", "GET", "GET"]) {
    assert.equal((await site.get(linkTo(script, "kernel"), { method })).status, 200);
  }
  assert.deepEqual(
    [site.core.state.get("install", "name:n1").done, site.core.state.get("install", "name:n1").attempts],
    [[], 1],
  );
  for (let n = 0; n < 3; n++) await site.get(linkTo(script, "done"));
  assert.equal(await boots(site), "os");
});

Deno.test("a script from a step that has ended cannot start it again", async () => {
  await using site = await testSite(fleet(n1({ install: "os" })));
  assert.equal((await site.get(linkTo(await runStep(site), "kernel"))).status, 410);
});

Deno.test("no change to the fleet reinstalls a machine", async () => {
  await using site = await testSite(fleet(n1({ install: "os" })));
  await runStep(site);
  const edits = [
    [n1({ install: ["os", "other"] }), MAC],
    [n1({ install: "other" }), MAC],
    [{}, undefined],
    [n1({ install: "os" }), MAC],
    [{ renamed: n1().n1 }, MAC],
    [{ renamed: n1({ mac: OTHER }).n1 }, OTHER],
    [{ again: n1({ mac: OTHER }).n1 }, OTHER],
  ];
  for (const [hosts, mac] of edits) {
    await site.apply(fleet(hosts));
    if (mac) assert.equal(await boots(site, { mac }), "disk", JSON.stringify(hosts));
  }
});

Deno.test("renaming the profile during an install does not run it twice", async () => {
  await using site = await testSite(fleet(n1({ install: "os" })));
  const script = await site.script();
  await site.apply(fleet(n1({ install: "other" })));
  await site.get(linkTo(script, "done"));
  assert.equal(await boots(site), "disk");
});

Deno.test("reinstalling starts afresh, and a late report from the earlier install ends nothing", async () => {
  await using site = await testSite(fleet(n1({ install: "os" })));
  const earlier = await runStep(site);
  await site.core.installs.reset(site.core.fleets.current.hostNamed("n1"));
  await site.get(linkTo(earlier, "done"));
  assert.equal(await boots(site), "os");
});

Deno.test("a step that keeps starting stops at its limit, and says so", async () => {
  await using site = await testSite(fleet(n1()));
  let script;
  for (let n = 0; n < 3; n++) {
    assert.equal((await site.get(linkTo(script = await site.script(), "kernel"))).status, 200);
  }
  assert.equal((await site.lease(ipxe())).file, "");
  assert.match(site.lastEvent.message, /install firmware started 3 times and never finished.*bootloom reinstall n1/);
  await site.get(linkTo(script, "done"));
  assert.equal(await boots(site), "os", "the last attempt may still finish");
});

Deno.test("a host with no profile boots its disk once it is installed", async () => {
  await using site = await testSite(fleet({ n1: { mac: MAC, install: "os" } }));
  await runStep(site);
  assert.match(await site.script(), /sanboot --no-describe --drive 0x80/);
});
