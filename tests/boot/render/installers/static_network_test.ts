import assert from "node:assert/strict";
import { fleetWith, ipxe, LAB, MAC, OTHER, testSite } from "../../support.ts";

Deno.test("a static address is the host's own, and never one from the pool or from another network", async () => {
  const kickstart = { network: "static", repo: "http://example.com/os" };
  await using site = await testSite(fleetWith({
    networks: { lab: LAB, far: { subnet: "198.51.100.0/25", pool: ["198.51.100.10", "198.51.100.19"] } },
    profiles: { el: { type: "linux", kernel: "linux", kickstart } },
    hosts: { n1: { mac: MAC, ip: "192.0.2.11", install: "el" }, n2: { mac: OTHER, install: "el" } },
  }));
  const url = /inst\.ks=(\S+)/.exec(await site.script())[1];
  assert.match((await site.get(url)).text, /--ip=192.0.2.11 --netmask=255.255.255.0 /);
  for (const fields of [{ mac: OTHER }, { giaddr: "198.51.100.1" }]) {
    const { file, address } = await site.lease({ ...ipxe(), ...fields });
    assert.match(
      (await site.get(file, { address })).text,
      /"static" needs an ip for n., in the network that it boots on/,
    );
  }
});
