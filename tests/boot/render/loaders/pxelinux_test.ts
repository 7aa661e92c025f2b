import assert from "node:assert/strict";
import { INSTALLER } from "../../operate/support.ts";
import { fleetWith, MAC, pxe, testSite } from "../../support.ts";

const UBOOT = { options: { 60: "U-Boot.armv8", 93: [0, 22] } };
const { rescue, disk } = fleetWith().profiles;

async function configOf(client, profiles, host = { profile: "p" }) {
  const hosts = { n1: { mac: MAC, ip: "192.0.2.11", loader: "pxelinux", ...host } };
  await using site = await testSite(fleetWith({ profiles: { rescue, disk, wipe: INSTALLER, ...profiles }, hosts }));
  const { file } = await site.lease(client);
  return await site.get(`${file.replace(/[^/]*$/, "")}pxelinux.cfg/01-${MAC.replaceAll(":", "-")}`);
}

Deno.test("a menu whose default is a submenu does not time out into its first item", async () => {
  const more = { type: "menu", items: ["disk"] };
  for (const client of [pxe(0), UBOOT]) {
    const menu = (name) => ({ more, p: { type: "menu", items: ["rescue", "more"], default: name, timeout: 3 } });
    assert.match((await configOf(client, menu("more"))).text, /^timeout 0$/m);
    assert.match((await configOf(client, menu("rescue"))).text, /^timeout 30\ndefault item-0$/m);
  }
});

Deno.test("U-Boot, which tries every item after one fails, is shown no installer unless an install is due", async () => {
  const profiles = {
    more: { type: "menu", items: ["wipe", "disk"] },
    p: { type: "menu", items: ["rescue", "wipe", "more"], default: "rescue", timeout: 3 },
  };
  const labels = async (...given) => (await configOf(...given)).text.match(/(?<=menu label )\w+/g).join();
  assert.equal(await labels(UBOOT, profiles), "rescue,disk");
  assert.equal(await labels(UBOOT, profiles, { install: "p" }), "rescue,wipe,wipe,disk");
  assert.equal(await labels(pxe(0), profiles), "rescue,wipe,more,wipe,disk,Back");
});

Deno.test("a kernel argument is kept from U-Boot's macros", async () => {
  const append = (v) =>
    configOf(UBOOT, { p: { type: "linux", kernel: "linux", args: "a={{ vars.v }}" } }, { profile: "p", vars: { v } });
  assert.match((await append("it's$(ipaddr)${x}")).text, /^ {2}append a=it\\'s\\\$\(ipaddr\)\\\$\{x\}$/m);
  assert.match((await append("a\\b")).text, /under U-Boot cannot hold a backslash/);
});
