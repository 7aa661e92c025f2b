import assert from "node:assert/strict";
import { checkFleet } from "../../../../boot/preview/check/mod.ts";
import { explain } from "../../../../boot/preview/explain/mod.ts";
import { linuxAnswers, windowsFiles } from "../../../../boot/render/installers/mod.ts";
import { compileData } from "../../../../infra/compile/mod.ts";
import { formatFault } from "../../../../infra/fault.ts";
import { FleetIndex } from "../../../../infra/fleet_index.ts";
import { contextOf } from "../../../support/installers.ts";
import { fleetDir, fleetWith } from "../../support.ts";

const linux = (key) => ({ type: "linux", kernel: "linux", [key]: { network: "static" } });
const PROFILES = {
  ...Object.fromEntries(["kickstart", "preseed", "autoinstall", "cloudInit", "ignition"].map((k) => [k, linux(k)])),
  windows: { type: "windows", wimboot: "linux", wim: "initrd", share: { path: "//srv/win" }, unattend: {} },
};

for (const [name, profile] of Object.entries(PROFILES)) {
  Deno.test(`a host that is declared by UUID alone can be installed: ${name}`, async () => {
    using dir = fleetDir();
    const n1 = { uuid: "00112233-4455-6677-8899-aabbccddeeff", ip: "192.0.2.11", install: "p" };
    const compilation = compileData(fleetWith({ profiles: { p: profile }, hosts: { n1 } }), {}, dir.path);
    assert.deepEqual([...compilation.faults, ...await checkFleet(compilation)].map(formatFault), []);
    const said = await explain(new FleetIndex(compilation.compiled), { machine: "n1" });
    assert.equal(said.outcome, "boot", said.reason);
    // A signed image, or DHCPv6 through a relay, leaves the MAC unknown to the end.
    const context = contextOf({ host: { name: "n1", ip: n1.ip } });
    const answers = (name === "windows" ? windowsFiles : linuxAnswers)(profile, context);
    const text = JSON.stringify(answers).replace(/(?<=base64,|network-config=)[\w+/=]+/g, atob);
    assert.doesNotMatch(text, /undefined|BOOTIF|mac-?address|--device= /);
  });
}
