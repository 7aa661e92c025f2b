import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { packagedLoader } from "../../../../boot/media/catalog.ts";
import { checkFleet } from "../../../../boot/preview/check/mod.ts";
import { compileData } from "../../../../infra/compile/mod.ts";
import { formatFault } from "../../../../infra/fault.ts";
import { testWith } from "../../../support/needs.ts";
import { fleetDir, fleetWith, LAB, MAC } from "../../support.ts";

const [STUB] = packagedLoader("stub", { arch: "x86_64", firmware: "uefi" }).paths;

async function faultsOf(profile, { host, files, ...changes }) {
  using dir = fleetDir(files);
  const hosts = { n1: { profile: "p", ...host ?? { mac: MAC } } };
  const compilation = compileData(
    structuredClone(fleetWith({ profiles: { p: profile }, hosts, ...changes })),
    {},
    dir.path,
  );
  return [...compilation.faults, ...await checkFleet(compilation)].map(formatFault).join("\n");
}

testWith([STUB], "a kernel that makes no signed image for the machine is warned of", async () => {
  const program = Deno.readFileSync(STUB);
  const forArm = Buffer.from(program);
  forArm.writeUInt16LE(0xaa64, forArm.readUInt32LE(0x3c) + 4);
  const check = (kernel, stub, more) =>
    faultsOf({ type: "linux", kernel: "linux", ...more }, {
      host: { mac: MAC, loader: "uki" },
      files: { "files/linux": kernel, "files/l/stub.efi": stub },
    });
  assert.equal(await check(program, program), "");
  assert.match(await check(forArm, program), /^warning: .*no signed image for x86_64: the kernel is for arm64.*arch/s);
  assert.equal(await check(forArm, forArm, { arch: "arm64" }), "");
  assert.match(await check(Uint8Array.of(0x1f, 0x8b, 8), program), /^warning: .*gunzip/);
});

Deno.test("a container is warned of where NetBoot would drop the service's replies", async () => {
  const check = (lab) =>
    faultsOf({ type: "file", container: { firmware: "linux", dtb: "initrd" } }, { networks: { lab } });
  assert.equal(await check(LAB), "");
  assert.match(await check({ ...LAB, serverAddress: "192.0.2.250" }), /^warning: .*128 or more, as 192.0.2.250 does/);
  assert.match(await check({ subnet: "192.0.2.128/25", pool: ["192.0.2.200", "192.0.2.210"] }), /128 or more/);
});

Deno.test("a host that is declared by UUID alone may use the MAC that it boots with", async () => {
  const host = { uuid: "00112233-4455-6677-8899-aabbccddeeff", ip: "192.0.2.11" };
  assert.equal(
    await faultsOf({ type: "chain", url: "http://example.com/{{ host.mac }}", erasesDisk: false }, { host }),
    "",
  );
});
