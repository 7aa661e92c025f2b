import assert from "node:assert/strict";
import { dirname } from "node:path";
import { findKernel } from "../../mod/lab/mod.ts";
import { buildDisk, DISK_MARKER, GUEST_ARGS, labTest, MAC, MEDIA_NEEDS } from "./support/mod.ts";

const NETWORKS = { lab: { subnet: "192.0.2.0/24", router: "192.0.2.1", dns: "192.0.2.1" } };
const host = (settings) => ({ n1: { mac: MAC, ip: "192.0.2.11", ...settings } });

labTest(
  "Debian's installer reads our preseed and reports, and the next power-on boots the disk",
  MEDIA_NEEDS,
  async (lab) => {
    // With no mirror to install from, the preseed reports from its first command. The slow test runs the whole install.
    lab.write(
      "preseed.cfg",
      [
        "d-i netcfg/get_hostname string {{ host.name }}",
        "d-i preseed/early_command string wget -q -O - {{ urls.done }}",
        "",
      ].join("\n"),
    );
    const initrd = lab.addFile(`${dirname(findKernel())}/initrd.gz`);
    const debian = { type: "linux", kernel: "linux", initrd, args: GUEST_ARGS, preseed: { template: "preseed.cfg" } };
    const fleet = {
      networks: NETWORKS,
      profiles: { debian, disk: { type: "local" } },
      hosts: host({ install: "debian", profile: "disk" }),
    };
    const disks = [await buildDisk(lab)];
    const service = await lab.serve(fleet);
    const installing = await lab.boot({ firmware: "bios", disks, memoryMiB: 1024 });
    await service.waitForEvent({ kind: "install", outcome: "finished", host: "n1" }, 300_000);
    await installing.stop();
    await service.kill();

    await lab.serve(fleet);
    for (const firmware of ["bios", "uefi-pxe"]) {
      await using machine = await lab.boot({ firmware, disks });
      await machine.waitFor(DISK_MARKER);
    }
  },
);

for (
  const [loader, firmware] of [["grub", "uefi-pxe"], ["grub", "bios"], ["uki", "uefi-http"], ["uki", "bios"], [
    "pxelinux",
    "uefi-pxe",
  ]]
) {
  labTest(`${firmware} with the loader ${loader} goes on to its disk`, MEDIA_NEEDS, async (lab) => {
    const service = await lab.serve({
      networks: NETWORKS,
      profiles: { disk: { type: "local" } },
      hosts: host({ loader, profile: "disk" }),
    });
    await (await lab.boot({ firmware, disks: [await buildDisk(lab)] })).waitFor(DISK_MARKER);
    await service.waitForEvent({ message: /it is to boot its own disk/ });
  });
}

labTest("iPXE fetches the whole Windows set under the names that wimboot needs", ["xmllint"], async (lab) => {
  // iPXE runs this in wimboot's place, and it lists what has been loaded.
  lab.write("files/wimboot", "#!ipxe\nimgstat\necho END OF LIST\nprompt\n");
  for (const name of ["pe.wim", "bcd", "ram.sdi"]) lab.write(`files/${name}`, name);
  const password = 'a&b<"%c';
  const windows = {
    type: "windows",
    ...{ wimboot: "wimboot", wim: "pe.wim", bcd: "bcd", sdi: "ram.sdi" },
    share: { path: "//192.0.2.1/media", user: "setup", password: { secret: { env: "PASSWORD" } } },
    unattend: {
      disk: 0,
      domain: { name: "corp.example.com", user: "joiner", password: { secret: { env: "PASSWORD" } } },
    },
  };
  await lab.serve({ networks: NETWORKS, profiles: { windows }, hosts: host({ install: "windows" }) }, [], {
    env: { PASSWORD: password },
  });
  const machine = await lab.boot({ firmware: "bios" });
  await machine.waitFor("END OF LIST");
  await machine.stop();
  const { text } = machine.console;
  for (
    const name of ["winpeshl.ini", "bootloom.cmd", "bootloom.vbs", "autounattend.xml", "BCD", "boot.sdi", "boot.wim"]
  ) {
    assert.match(text, new RegExp(`^${RegExp.escape(name)} : \\d+ bytes .*"${RegExp.escape(name)}"`, "m"));
  }
  const [url] = /http:\S+\/autounattend\.xml/.exec(text.replace(/\n(?!http)/g, ""));
  await lab.run(["curl", "-fsS", "-o", "answers.xml", url]);
  const xpath = "string(//*[local-name()='Credentials']/*[local-name()='Password'])";
  assert.equal((await lab.run(["xmllint", "--xpath", xpath, "answers.xml"])).stdout.trim(), password);
});
