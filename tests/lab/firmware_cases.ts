// The main job, run once as the network's DHCP server and once as a proxy beside another.
import assert from "node:assert/strict";
import { buildIso, GUEST_ARGS, ISO_MARKER, labTest, MEDIA_NEEDS } from "./support/mod.ts";

// Each of these would end the line, or start a comment, if iPXE saw it bare.
const AWKWARD = "a  b && #c ; d";

function fleet(network) {
  return `
    import { defineFleet } from "bootloom";
    const names: string[] = ["bios", "uefi-pxe", "uefi-http"];
    export default defineFleet({
      networks: { lab: ${JSON.stringify(network)} },
      profiles: {
        rescue: {
          type: "linux",
          kernel: "linux",
          initrd: ["initrd"],
          args: [...${
    JSON.stringify(GUEST_ARGS)
  }, "hostname={{ host.name }} role={{ vars.role }}", "note={{ vars.note }}"],
        },
        cd: { type: "iso", file: "boot.iso" },
      },
      templates: { worker: { profile: "rescue", vars: { role: "worker", note: ${JSON.stringify(AWKWARD)} } } },
      hosts: {
        ...Object.fromEntries(names.map((name, n) => [name, { extends: ["worker"], mac: "52-54-00-00-00-0" + n }])),
        cd: { mac: "5254.0000.0009", profile: "cd" },
      },
    });`;
}

export function firmwareCases(role, network, prepare = () => {}) {
  ["bios", "uefi-pxe", "uefi-http"].forEach((firmware, n) => {
    labTest(`${firmware} reaches its kernel with its own arguments, ${role}`, ["dnsmasq", "nft"], async (lab) => {
      lab.write("files/boot.iso", "");
      await prepare(lab);
      const service = await lab.serve(fleet(network));
      const machine = await lab.boot({ firmware, mac: `52:54:00:00:00:0${n}`, plainPxe: firmware === "bios" });
      assert.ok((await machine.commandLine()).endsWith(` hostname=${firmware} role=worker note="${AWKWARD}"`));
      // UEFI goes on to PXE when HTTP boot fails, which must not pass for success.
      assert.doesNotMatch(machine.console.text, /failed to load/);
      const stages = service.events.filter((event) => event.host === firmware).map((event) => event.stage);
      assert.deepEqual(["loader", "script", "kernel"].filter((stage) => !stages.includes(stage)), []);
      assert.equal(service.events.some((event) => /leased 192/.test(event.message)), network.mode !== "proxy");
    });
  });

  labTest(`UEFI HTTP boots an ISO with no loader in between, ${role}`, ["dnsmasq", ...MEDIA_NEEDS], async (lab) => {
    await Promise.all([buildIso(lab), prepare(lab)]);
    const service = await lab.serve(fleet(network));
    await (await lab.boot({ firmware: "uefi-http", mac: "52:54:00:00:00:09" })).waitFor(ISO_MARKER);
    assert.ok(!service.events.some((event) => event.stage === "loader"));
  });
}
