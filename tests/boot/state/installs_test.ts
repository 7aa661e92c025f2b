import assert from "node:assert/strict";
import { fleetWith, MAC, OTHER, pxe, testSite } from "../support.ts";

Deno.test("declaring a machine, by MAC or by UUID, ends its approval for good", async () => {
  const [uuid, stranger] = ["00112233-4455-6677-8899-aabbccddeeff", "52:54:00:00:00:03"];
  const fleet = (hosts) => fleetWith({ hosts, unknownHosts: { hold: true } });
  await using site = await testSite(fleet({}));
  await site.core.state.transact((transaction) => {
    for (const mac of [MAC, OTHER, stranger]) transaction.set("approval", mac, { profile: "rescue", time: 1 });
  });
  assert.ok((await site.lease({ mac: OTHER, uuid, ...pxe() })).file);
  await site.apply(fleet({ n1: { mac: MAC, profile: "disk" }, n2: { uuid, profile: "disk" } }));
  await site.apply(fleet({}));
  for (const mac of [MAC, OTHER, stranger]) {
    assert.equal(Boolean((await site.lease({ mac, ...pxe() })).file), mac === stranger, mac);
  }
});
