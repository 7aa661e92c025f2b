// Slow, so only on request: DEBIAN_MIRROR=/path scripts/test tests/lab/whole_install_test.ts
// The folder holds dists/ and pool/ of this machine's Debian release, with the installer's udebs, as debmirror makes it.
import { dirname } from "node:path";
import { findKernel } from "../../mod/lab/mod.ts";
import { labTest, MAC } from "./support/mod.ts";

const NAME = "Debian installs itself from our typed settings, and the new system boots";
const MIRROR = Deno.env.get("DEBIAN_MIRROR");
const MINUTES = Number(Deno.env.get("INSTALL_MINUTES") ?? 90);

async function install(lab) {
  await (await lab.addClient({ address: "192.0.2.2/24" })).serve({ root: MIRROR }, ["--no-dhcp"]);
  const preseed = {
    mirror: "http://192.0.2.2/static",
    disk: { minGB: 4 },
    users: [{
      name: "ops",
      admin: true,
      sshKeys: ["ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIDMzMzMzMzMzMzMzMzMzMzMzMzMzMzMzMzMzMzMzMzMz"],
    }],
    extra: ["d-i debian-installer/allow_unauthenticated boolean true"],
  };
  const initrd = lab.addFile(`${dirname(findKernel())}/initrd.gz`);
  const service = await lab.serve({
    networks: { lab: { subnet: "192.0.2.0/24", router: "192.0.2.1", dns: "192.0.2.1" } },
    profiles: { debian: { type: "linux", kernel: "linux", initrd, args: "console=ttyS0 --- console=ttyS0", preseed } },
    hosts: { n1: { mac: MAC, ip: "192.0.2.11", install: "debian" } },
  });
  const disks = [lab.write("disk.img", "")];
  Deno.truncateSync(disks[0], 8e9);
  const installing = await lab.boot({ firmware: "bios", disks, memoryMiB: 2048 });
  await service.waitForEvent({ kind: "install", outcome: "finished" }, MINUTES * 60_000);
  await installing.exited;
  await (await lab.boot({ firmware: "bios", disks })).waitFor("n1 login:", 600_000);
}

if (MIRROR) labTest(NAME, install);
else Deno.test({ name: `${NAME} (skipped: set DEBIAN_MIRROR to a mirror's folder)`, ignore: true, fn() {} });
