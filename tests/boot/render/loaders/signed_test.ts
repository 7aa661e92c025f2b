import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { packagedLoader } from "../../../../boot/media/catalog.ts";
import { explain } from "../../../../boot/preview/explain/mod.ts";
import { quickStore, run } from "../../../mod/pki/support.ts";
import { testWith } from "../../../support/needs.ts";
import { fleetWith, linkTo, MAC, OTHER, pxe, testSite } from "../../support.ts";

const [STUB] = packagedLoader("stub", { arch: "x86_64", firmware: "uefi" }).paths;
const UUID = "00112233-4455-6677-8899-aabbccddeeff";

async function signingSite(changes, args) {
  const fleet = fleetWith({
    loaders: {},
    profiles: { p: { type: "linux", kernel: "kernel", initrd: "initrd", args } },
    ...changes,
  });
  // Any EFI program can stand for the kernel.
  const site = await testSite(fleet, { files: { "files/kernel": Deno.readFileSync(STUB) } });
  quickStore(`${site.dir.path}/state/keys`);
  return site;
}

const commandLine = (image) => /MARK [^\0]*/.exec(Buffer.from(image).toString("latin1"))[0];

testWith(
  [STUB, "sbverify"],
  "each host's image is signed, is the same on every request, and shares the kernel",
  async () => {
    const hosts = { n1: { mac: MAC, profile: "p", loader: "uki" }, n2: { mac: OTHER, profile: "p", loader: "uki" } };
    await using site = await signingSite({ hosts }, "MARK {{ host.name }} {{ urls.done }}");
    const [first, second] = [(await site.lease(pxe(16))).file, (await site.lease({ mac: OTHER, ...pxe(16) })).file];
    const [head, one, two] = [await site.get(first, { method: "HEAD" }), await site.get(first), await site.get(second)];
    await site.restart();
    assert.deepEqual([head.bytes, (await site.get(first)).bytes], [one.bytes, one.bytes]);
    assert.deepEqual([one, two].map(({ bytes }) => commandLine(bytes).split(" ")[1]), ["n1", "n2"]);
    assert.ok(
      two.served.content.extents.some((extent) => extent.path?.endsWith("files/kernel")),
      "the kernel is not copied",
    );
    const verified = await run("sbverify", [
      "--cert",
      `${site.dir.path}/state/keys/signing.pem`,
      site.dir.write("n2.efi", two.bytes),
    ]);
    assert.equal(verified.code, 0, verified.out);
  },
);

testWith([STUB], "nothing that a client sends reaches a signed command line", async () => {
  const args = "MARK {{ host.mac }} {{ host.uuid | default: 'none' }} {{ host.ip | default: 'none' }}";
  await using site = await signingSite({
    hosts: { n1: { mac: MAC, profile: "p", loader: "uki" } },
    unknownHosts: { profile: "p", loader: "uki" },
  }, args);
  const image = async (fields) => site.get((await site.lease({ ...pxe(16), ...fields })).file);
  assert.equal(commandLine((await image({ uuid: UUID })).bytes), `MARK ${MAC} none none`);
  assert.match((await image({ mac: OTHER })).text, /cannot depend on who the machine says it is/);
});

testWith(["openssl"], "with imgverify, the script requires signatures, and OpenSSL accepts them", async () => {
  await using site = await testSite(fleetWith({ hosts: { n1: { mac: MAC, profile: "rescue", imgverify: true } } }));
  quickStore(`${site.dir.path}/state/keys`);
  const script = await site.script();
  assert.match(script, /imgtrust --permanent\n[^]*imgverify kernel \S+\n[^]*imgverify initrd \S+\nboot/);
  const signature = site.dir.write("kernel.sig", (await site.get(linkTo(script, "kernel.sig"))).bytes);
  const verify = (file) =>
    run("openssl", [
      ..."cms -verify -binary -inform DER -purpose any -out /dev/null".split(" "),
      "-in",
      signature,
      "-content",
      `${site.dir.path}/files/${file}`,
      "-CAfile",
      `${site.dir.path}/state/keys/ca.pem`,
    ]);
  assert.deepEqual([(await verify("linux")).code, (await verify("initrd")).code > 0], [0, true]);
  assert.equal(
    (await site.get(linkTo(script, "kernel").replace(/kernel$/, "render/linux.sig"))).status,
    404,
    "no other file is signed",
  );
});

testWith([STUB], "a kernel that cannot go into this machine's image is refused with the reason", async () => {
  await using site = await signingSite({ hosts: { n1: { mac: MAC, profile: "p", loader: "uki" } } }, "");
  const forArm = Buffer.from(Deno.readFileSync(STUB));
  forArm.writeUInt16LE(0xaa64, forArm.readUInt32LE(0x3c) + 4);
  for (const [kernel, reason] of [[forArm, /kernel is for arm64/], [Uint8Array.of(0x1f, 0x8b, 8), /gunzip/]]) {
    site.dir.write("files/kernel", kernel);
    await site.restart();
    const { status, text } = await site.get((await site.lease(pxe(16))).file);
    assert.equal(status, 404, text);
    assert.match(text, reason);
    const said = await explain(site.core.fleets.current, { machine: "n1" });
    assert.equal(said.outcome, "refused");
    assert.match(said.reason, reason);
  }
});
