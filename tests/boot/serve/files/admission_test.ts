import assert from "node:assert/strict";
import { Admission } from "../../../../boot/serve/files/admission.ts";
import { decideConfig } from "../../../../boot/serve/files/named_files.ts";
import { fleetWith, MAC, OTHER, SERVER, testSite } from "../../support.ts";

Deno.test("the admission and decision of /boot/<mac> run with no router, on parts that can only read", async () => {
  await using site = await testSite(fleetWith({ access: { deny: [OTHER] } }));
  const { fleets, tools, ports, judge } = site.core;
  const needs = {
    ...{ fleets, tools, ports, judge, state: {}, authorizer: {} },
    leases: { holder() {}, addressesOf: () => [], uuidOf() {} },
    machines: { get() {}, at() {} },
  };
  const decisionFor = async (mac) => {
    const request = {
      path: "",
      transport: "http",
      method: "GET",
      address: "192.0.2.11",
      localAddress: SERVER,
      who: {},
    };
    return decideConfig(needs, await new Admission(needs).byMac(request, mac));
  };
  assert.equal((await decisionFor(MAC)).boot.name, "rescue");
  await assert.rejects(decisionFor(OTHER), { status: 403, message: (await site.get(`/boot/${OTHER}`)).text });
});
