// The lab itself, with dnsmasq as the server: when these fail, the fault is not in Bootloom.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { hostname } from "node:os";
import { Program } from "../../mod/lab/mod.ts";
import { testWith } from "../support/needs.ts";
import { buildDisk, DISK_MARKER, labTest, MEDIA_NEEDS, TOP } from "./support/mod.ts";

labTest("a plain BIOS ROM loads iPXE, which is seen as iPXE, and falls through to the disk", [
  "dnsmasq",
  "nft",
  ...MEDIA_NEEDS,
], async (lab) => {
  lab.addFile("/usr/lib/ipxe/undionly.kpxe");
  lab.write("files/script", "#!ipxe\nprompt --key y Go on? && echo key taken\nexit 1\n");
  await lab.dnsmasq(
    ...["--dhcp-range=192.0.2.100,192.0.2.200", "--enable-tftp", `--tftp-root=${lab.files}`],
    ...["--dhcp-match=set:ipxe,175", "--dhcp-userclass=set:ipxe,iPXE"],
    ...["--dhcp-boot=tag:!ipxe,undionly.kpxe", "--dhcp-boot=tag:ipxe,script"],
  );
  const machine = await lab.boot({ firmware: "bios", plainPxe: true, disks: [await buildDisk(lab)] });
  await machine.waitFor(/undionly\.kpxe[^]*Go on/);
  await machine.press("y");
  await machine.waitFor(new RegExp(`key taken[^]*${DISK_MARKER}`));
  await assert.rejects(machine.waitFor("never printed", 10), new RegExp(`did not print[^]*${DISK_MARKER}`));
});

labTest("a client gets a lease, and has its own host name and resolv.conf", ["dnsmasq", "dhclient"], async (lab) => {
  const ours = () => [hostname(), Deno.readTextFileSync("/etc/resolv.conf")];
  const before = ours();
  await lab.addDnsmasq("--dhcp-host=52:54:00:00:00:07,192.0.2.107");
  const client = await lab.addClient({ mac: "52:54:00:00:00:07" });
  assert.equal((await client.dhclient()).ip_address, "192.0.2.107");
  await client.run(["busybox", "ping", "-c", "1", lab.address]);

  // Looks without writing, so that a broken shield cannot harm the machine.
  client.write("resolv.conf", "nameserver 192.0.2.53\n");
  assert.equal((await client.run(["cat", "/etc/resolv.conf"])).stdout, "nameserver 192.0.2.53\n");
  assert.notEqual(
    (await client.run(["readlink", "/proc/self/ns/uts"])).stdout.trim(),
    Deno.readLinkSync("/proc/self/ns/uts"),
  );
  assert.deepEqual(ours(), before);
});

for (const signal of ["SIGINT", "SIGKILL"]) {
  testWith(["root", "ip"], `a namespace, its folder and its processes go when their owner gets ${signal}`, async () => {
    const source = `
      import { Namespace } from ${JSON.stringify(`${TOP}/mod/lab/mod.ts`)};
      const namespace = await Namespace.create();
      const [pid] = await namespace.spawn(["sh", "-c", "echo $$; exec sleep 60"]).waitFor(/\\d+/);
      console.log(JSON.stringify(["/run/netns/" + namespace.name, namespace.dir, "/proc/" + pid + "/ns/net"]));
    `;
    await using owner = new Program([Deno.execPath(), "eval", source]);
    const paths = JSON.parse((await owner.waitFor(/^\[.*\]$/m))[0]);
    const left = () => paths.filter((path) => existsSync(path));
    assert.deepEqual(left(), paths);
    owner.signal(signal);
    for (let tries = 0; tries < 200 && left().length; tries++) await new Promise((done) => setTimeout(done, 50));
    assert.deepEqual(left(), []);
  });
}
