import assert from "node:assert/strict";
import { buildDisk, DISK_MARKER, GUEST_ARGS, labTest, MAC, MEDIA_NEEDS } from "./support/mod.ts";

const linux = (title, word) => ({
  type: "linux",
  title,
  kernel: "linux",
  initrd: "initrd",
  args: [...GUEST_ARGS, word],
});
const PROFILES = {
  disk: { type: "local", title: "Boot the disk" },
  rescue: linux("Rescue && repair #1", "picked=rescue"),
  board: { ...linux("Only for ARM", "picked=board"), arch: "arm64" },
  tools: { type: "menu", title: "More tools", items: ["rescue"] },
};

function fleet(loader, menu, more = {}) {
  return {
    networks: { lab: { subnet: "192.0.2.0/24" } },
    hosts: { n1: { mac: MAC, ip: "192.0.2.11", loader, profile: "pick" } },
    ...more,
    profiles: { ...PROFILES, ...more.profiles, pick: { type: "menu", title: "Rack menu", ...menu } },
  };
}

async function replaceFleet(lab, service, next) {
  const from = service.events.length;
  lab.writeFleet(next);
  await service.waitForEvent({ outcome: "applied" }, 30_000, from);
}

for (const [loader, firmware] of [["ipxe", "bios"], ["grub", "uefi-pxe"], ["pxelinux", "bios"]]) {
  labTest(
    `${loader} shows a menu, boots its default, and follows key presses into a submenu`,
    MEDIA_NEEDS,
    async (lab) => {
      const items = [{ section: "Everyday" }, "disk", "board", "tools"];
      const service = await lab.serve(fleet(loader, { items, default: "disk", timeout: 1 }));
      const unattended = await lab.boot({ firmware, disks: [await buildDisk(lab)] });
      await unattended.waitFor(DISK_MARKER);
      await unattended.stop();
      for (const text of ["Rack menu", "Everyday", "Boot the disk", "More tools"]) {
        assert.ok(unattended.console.text.includes(text), text);
      }
      assert.doesNotMatch(unattended.console.text, /Only for ARM/);

      await replaceFleet(lab, service, fleet(loader, { items, default: "disk" }));
      const machine = await lab.boot({ firmware });
      await machine.waitFor("More tools");
      await machine.press("down", "enter");
      await machine.waitFor("Rescue && repair #1");
      await machine.press("enter");
      assert.match(await machine.commandLine(), / picked=rescue\b/);
    },
  );
}

labTest(
  "iPXE returns to the menu after a failure and a wrong login, and boots after a right one",
  ["openssl"],
  async (lab) => {
    const password = "p@ss w/rd:#&%";
    const hash = (await lab.run(["openssl", "passwd", "-6", password])).stdout.trim();
    const profiles = {
      broken: { type: "chain", title: "Broken", url: "http://192.0.2.1/static/absent" },
      admin: { type: "script", title: "Administration", script: "echo INSIDE AS {{ host.name }}\nprompt" },
    };
    const service = await lab.serve({
      ...fleet("ipxe", { items: ["broken", { profile: "admin", login: true }] }, {
        profiles,
        logins: { users: { ada: hash } },
      }),
      templates: { all: { facts: true } },
      hosts: { n1: { mac: MAC, ip: "192.0.2.11", profile: "pick", extends: "all" } },
    });
    const machine = await lab.boot({ firmware: "bios", uuid: "00112233-4455-6677-8899-aabbccddeeff" });
    const after = async (keys, pattern) => {
      const from = machine.console.text.length;
      await machine.press(...keys);
      const { index } = await machine.waitFor(pattern, undefined, from);
      return from + index;
    };
    await machine.waitFor("Administration");
    await service.waitForEvent({
      message: /its facts: uuid=00112233-4455-6677-8899-aabbccddeeff, .*manufacturer=QEMU.*memory=512 MiB/,
    });
    await machine.waitFor("Administration", undefined, await after(["enter"], "broken did not boot"));
    await after(["down", "enter"], "Password");
    await machine.waitFor("Administration", undefined, await after([..."ada\rwrong\r"], "admin did not boot"));
    await service.waitForEvent({ status: 403, message: /login for profile admin is wrong/ });
    await after(["down", "enter"], "Password");
    await after([..."\r", ...password, "\r"], "INSIDE AS n1");
    assert.ok(!JSON.stringify(service.events).includes("p@ss"));
  },
);
