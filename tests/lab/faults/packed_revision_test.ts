import assert from "node:assert/strict";
import { packagedLoader } from "../../../boot/media/catalog.ts";
import { fleetWith, linkTo, MAC, OTHER, pxe, testSite } from "../../boot/support.ts";
import { quickStore } from "../../mod/pki/support.ts";
import { testWith } from "../../support/needs.ts";

const [STUB] = packagedLoader("stub", { arch: "x86_64", firmware: "uefi" }).paths;

testWith([STUB], "a boot gets the same files from a packed revision as while it was in force", async () => {
  const linux = { type: "linux", kernel: "kernel", initrd: "initrd", args: "{{ vars.word }} {{ urls.done }}" };
  const fleet = fleetWith({
    loaders: {},
    profiles: { setup: { ...linux, kickstart: { template: "ks.cfg" } }, signed: linux, disk: { type: "local" } },
    render: { "post.sh": "{{ host.name }} {{ host.ip }} {{ vars.word }} {{ vars.password }}" },
    templates: { worker: { vars: { word: "old", password: { secret: { file: "password" } } } } },
    hosts: {
      n1: { mac: MAC, ip: "192.0.2.11", extends: "worker", install: "setup", profile: "disk", imgverify: true },
      n2: { mac: OTHER, extends: "worker", profile: "signed", loader: "uki" },
    },
  });
  // Any EFI program can stand for the kernel.
  const files = { "files/kernel": Deno.readFileSync(STUB), password: "hush" };
  await using site = await testSite(fleet, { files, texts: { "ks.cfg": "# {{ host.name }} {{ vars.word }}" } });
  quickStore(`${site.dir.path}/state/keys`);
  const kernel = linkTo(await site.script(), "kernel");
  const beside = (name) => kernel.replace(/kernel$/, name);
  const urls = [
    ...["boot.ipxe", "kernel", "kernel.sig", "kickstart.cfg", "render/post.sh"].map(beside),
    (await site.lease({ mac: OTHER, ...pxe(16) })).file,
  ];
  const fetchAll = async () => {
    const replies = await Promise.all(urls.map((url) => site.get(url)));
    for (const [n, { status, text }] of replies.entries()) assert.equal(status, 200, `${urls[n]}: ${text}`);
    // A signature holds the time at which it was made.
    return replies.filter((_, n) => !urls[n].endsWith(".sig")).map(({ bytes }) => bytes);
  };
  const before = await fetchAll();

  await site.apply(fleetWith({ hosts: { renamed: { mac: MAC, install: "rescue", profile: "disk" } } }));
  await site.restart();
  assert.equal((await site.core.fleets.at(1)).fleet.hosts, undefined, "it is packed");
  assert.deepEqual(await fetchAll(), before);
  assert.equal((await site.get(beside("done"))).text, "done\n");
  assert.equal(site.core.state.get("install", "name:renamed").finished, true);
});
