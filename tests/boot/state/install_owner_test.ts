import assert from "node:assert/strict";
import { listHosts } from "../../../boot/operate/inventory.ts";
import { clashesOf } from "../../../boot/preview/plan/clashes.ts";
import { installsOf } from "../../../boot/preview/plan/installs.ts";
import { FleetIndex } from "../../../infra/fleet_index.ts";
import { fleetWith, linkTo, MAC, OTHER, testSite } from "../support.ts";

const THIRD = "52:54:00:00:00:03";
const profiles = { os: { type: "linux", kernel: "linux", args: "done={{ urls.done }}" }, disk: { type: "local" } };

/** Takes each host's MAC by its name. Host `nX` has the address 192.0.2.1X. */
function fleet(macs) {
  const host = (name, mac) => ({ mac, ip: `192.0.2.1${name[1]}`, install: "os", profile: "disk" });
  return fleetWith({
    profiles,
    hosts: Object.fromEntries(Object.entries(macs).map(([name, mac]) => [name, host(name, mac)])),
  });
}

const boots = async (site, mac) => /boots (\S+)/.exec(await site.script({ mac }))[1];

/** Starts the installer, and returns the call that reports its end. */
async function start(site, mac) {
  const script = await site.script({ mac });
  assert.equal((await site.get(linkTo(script, "kernel"))).status, 200);
  return async () => assert.equal((await site.get(linkTo(script, "done"))).text, "done\n");
}

/** The warnings and the new installs of a plan. */
async function said({ core: { fleets: { current }, state } }, macs) {
  const after = new FleetIndex({ ...current.compiled, fleet: fleet(macs) });
  return [
    ...(await clashesOf(current, after, state)).filter(({ path }) => path.length === 2)
      .map(({ message, hint }) => `${message}; ${hint}`),
    ...(await installsOf(current, after, state)).filter(({ isNew }) => isNew).map(({ machine }) =>
      `installs ${machine}`
    ),
  ];
}

const nextSteps = async (site) =>
  (await listHosts(site.core, {})).hosts.map(({ install }) => install.step ?? "finished");

Deno.test("a running install can report after its host is renumbered, and a new machine in the gap installs", async () => {
  await using site = await testSite(fleet({ n1: MAC, n2: OTHER }));
  await (await start(site, MAC))();
  const report = await start(site, OTHER);
  const shifted = { n1: THIRD, n2: MAC, n3: OTHER };
  assert.deepEqual(await said(site, shifted), ["installs n1"]);
  await site.apply(fleet(shifted));
  await report();
  assert.equal(site.events.findLast(({ kind }) => kind === "install").host, "n3");
  await site.restart();
  assert.deepEqual(await nextSteps(site), ["os", "finished", "finished"]);
});

Deno.test("a board that returns as another host counts as finished, says so, and shows nothing of its old host", async () => {
  await using site = await testSite(fleet({ n1: MAC }));
  await (await start(site, MAC))();
  assert.deepEqual(await said(site, { n1: OTHER }), [
    "n1 has new hardware under the name of a finished install, so it counts as finished; " +
    "to install it, run: bootloom reinstall n1",
  ]);
  await site.apply(fleet({ n1: OTHER }));
  const reused = { n1: OTHER, n2: MAC };
  assert.deepEqual(await said(site, reused), [
    "n2's card was installed as n1, so n2 counts as finished; to install it, run: bootloom reinstall n2",
  ]);
  await site.apply(fleet(reused));
  assert.deepEqual(await said(site, reused), []);
  const [{ address, stage, install }] = (await listHosts(site.core, { machine: "n2" })).hosts;
  assert.deepEqual([address, stage, install.state], ["192.0.2.12", undefined, "finished"]);
  await site.core.installs.reset(site.core.fleets.current.hostNamed("n2"));
  await site.restart();
  assert.deepEqual(await nextSteps(site), ["finished", "os"]);
});

Deno.test("an installed host that is given a card from an unfinished one does not install unasked", async () => {
  await using site = await testSite(fleet({ n1: MAC, n2: [OTHER, THIRD] }));
  await (await start(site, MAC))();
  await start(site, OTHER);
  assert.match(
    (await said(site, { n1: OTHER, n2: THIRD })).join(),
    /^n1 has new hardware[^,]*, so it counts as finished/,
  );
  assert.deepEqual(await said(site, { n1: [OTHER, THIRD] }), ["installs n1"]);
});

Deno.test("records that name no machine follow their hardware, and an old card does not reopen an install", async () => {
  await using site = await testSite(fleet({ n1: MAC, n2: OTHER }));
  const report = await start(site, OTHER);
  const running = { generation: 0, done: [], finished: false, attempts: 1, updated: 1 };
  const finished = { ...running, done: ["os"], finished: true, attempts: 0 };
  await site.core.state.transact((transaction) => {
    for (const key of ["name:n1", `mac:${MAC}`]) transaction.set("install", key, finished);
    for (const key of ["name:n2", `mac:${OTHER}`, `mac:${THIRD}`]) transaction.set("install", key, running);
  });
  await site.restart();
  await site.apply(fleet({ n1: OTHER, n2: MAC }));
  assert.deepEqual(await nextSteps(site), ["os", "finished"]);
  await report();
  await site.apply(fleet({ n1: OTHER, n2: THIRD }));
  assert.deepEqual([await boots(site, OTHER), await boots(site, THIRD)], ["disk", "disk"]);
});
