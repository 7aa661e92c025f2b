import assert from "node:assert/strict";
import { identify } from "../../../boot/decide/subject.ts";
import { fleetWith, linkTo, MAC, OTHER, testSite } from "../support.ts";

const fleet = (name, mac) => fleetWith({ hosts: { [name]: { mac, install: "rescue", profile: "disk" } } });

Deno.test("an install that ends on a node which has not seen a rename stays ended when the card is replaced", async () => {
  await using site = await testSite(fleet("n1", MAC));
  const { core } = site;
  const old = core.fleets.current;
  const { reconcile } = core.installs;
  let passes = 0;
  core.installs.reconcile = (index) => (passes++, reconcile.call(core.installs, index));
  await site.get(linkTo(await site.script(), "kernel"));
  await core.reconcile();
  assert.equal(passes, 0, "an ordinary write needs no pass over the hosts");

  await site.apply(fleet("n2", MAC));
  const subject = identify(old, { mac: MAC, kind: "uefi" });
  await core.installs.finish(old, subject, subject, { generation: 0, place: 0 });
  for (const _ of [1, 2]) await core.reconcile();
  await site.apply(fleet("n2", OTHER));
  assert.equal(core.state.get("install", `mac:${OTHER}`).finished, true);
  assert.equal(passes, 3);
});
