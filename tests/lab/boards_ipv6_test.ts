import assert from "node:assert/strict";
import { quickStore } from "../mod/pki/support.ts";
import { buildIso, ISO_MARKER, labTest, MAC, MEDIA_NEEDS, TOP } from "./support/mod.ts";

const UUID = "00112233-4455-6677-8899-aabbccddeeff";
const NETWORK = { subnet6: "2001:db8::/64", pool6: ["2001:db8::100", "2001:db8::1ff"], advertise: true };
const DHCRELAY = `${TOP}/.cache/debs/isc-dhcp-relay/usr/sbin/dhcrelay`;
const HELLO = { type: "script", script: "echo SCRIPT for {{ host.name }} at ${ip6}\nshell" };

labTest("OVMF boots by PXE over IPv6, and its iPXE is the same host at the same address", async (lab) => {
  const service = await lab.serve({
    networks: { lab: NETWORK },
    profiles: { hello: HELLO },
    hosts: { n1: { uuid: UUID, profile: "hello" } },
  });
  const machine = await lab.boot({ firmware: "uefi-pxe6", uuid: UUID });
  await machine.waitFor("SCRIPT for n1 at ");
  const [firmware, loader] = await Promise.all(
    ["uefi", "ipxe"].map((client) => service.waitForEvent({ kind: "dhcp6", outcome: "ack", client })),
  );
  assert.match(firmware.path, /^tftp:\/\/\[2001:db8::1\]\//);
  assert.deepEqual([loader.address, loader.mac, loader.host], [firmware.address, MAC, "n1"]);
  await service.waitForEvent({ kind: "http", stage: "script", address: firmware.address });
});

labTest("OVMF boots by HTTPS over IPv6, at its reserved address", MEDIA_NEEDS, async (lab) => {
  await buildIso(lab);
  const ca = await quickStore(`${lab.state}/keys`).ca();
  const service = await lab.serve({
    networks: { lab: { ...NETWORK, httpBoot: "https" } },
    profiles: { cd: { type: "iso", file: "boot.iso" } },
    hosts: { n1: { mac: MAC, ip6: "2001:db8::11", profile: "cd" } },
  });
  // Unlike PXE, HTTP boot fails at once if the firmware is still checking its link-local address.
  const qemuArgs = ["-boot", "menu=on,splash-time=3000"];
  const machine = await lab.boot({ firmware: "uefi-http6", uuid: UUID, trust: [ca.cert], qemuArgs });
  await machine.waitFor(ISO_MARKER);
  assert.doesNotMatch(machine.console.text, /failed to load/);
  assert.match(machine.console.text, /https:\/\/\[2001:db8::1\]\//);
  await service.waitForEvent({ kind: "http", stage: "kernel", address: "2001:db8::11", cipher: /./ });
});

labTest(
  "OVMF takes its IPv6 address from dnsmasq and its boot file from us",
  ["dnsmasq", "grub-mkimage"],
  async (lab) => {
    const neighbour = await lab.addClient({ address: "2001:db8::2/64" });
    await neighbour.dnsmasq("--dhcp-range=2001:db8::100,2001:db8::1ff,64", "--enable-ra");
    const config = lab.write("grub.cfg", "echo PROGRAM RUNS\nhalt\n");
    await lab.run([
      "grub-mkimage",
      "-O",
      "x86_64-efi",
      "-p",
      "/",
      "-c",
      config,
      "-o",
      "files/hello.efi",
      "echo",
      "halt",
    ]);
    const service = await lab.serve({
      networks: { lab: { subnet6: NETWORK.subnet6, mode: "proxy" } },
      profiles: { hello: { type: "file", file: "hello.efi" } },
      hosts: { n1: { mac: MAC, profile: "hello" } },
    });
    const machine = await lab.boot({ firmware: "uefi-pxe6", uuid: UUID });
    await service.waitForEvent({ kind: "dhcp6", message: /^on port 4011/, host: "n1" });
    await machine.waitFor("PROGRAM RUNS");
    assert.doesNotMatch(machine.console.text, /failed to load/);
  },
);

/** Runs ISC's client until it is bound, with a DUID that holds no MAC. Gives the lease by dhclient's names. */
async function dhclient6(node) {
  const script = `#!/bin/sh\n[ $reason != BOUND6 ] || { env | sed -n 's/^new_/LEASE /p'; echo BOUND; }\n`;
  const program = node.spawn([
    ...["dhclient", "-6", "-d", "-1", "--no-pid", "-cf", "/dev/null", "-sf", node.write("dhclient.sh", script, 0o755)],
    ...["-lf", node.write("dhclient.leases", "default-duid 00:02:00:00:ab:11:01:02:03:04;\n"), "eth0"],
  ]);
  await program.stdout.waitFor(/^BOUND$/m);
  await program.stop();
  return Object.fromEntries([...program.stdout.text.matchAll(/^LEASE (\w+)=(.*)$/gm)].map((match) => match.slice(1)));
}

labTest("Linux is known by its MAC though neither DUID nor address shows it, and gets no default route", [
  "dhclient",
], async (lab) => {
  const client = await lab.addClient({ mac: MAC });
  await client.ip("-6 address flush dev eth0", "address add fe80::1234/64 dev eth0 nodad");
  await lab.serve({
    networks: { lab: { ...NETWORK, dns6: "2001:db8::53", domain: "example.com" } },
    hosts: { n1: { mac: MAC, ip6: "2001:db8::11" } },
  });
  const lease = await dhclient6(client);
  assert.deepEqual(
    [lease.ip6_address, lease.dhcp6_name_servers, lease.dhcp6_domain_search],
    ["2001:db8::11", "2001:db8::53", "example.com."],
  );
  const { stdout: routes } = await client.run(["ip", "-6", "route"]);
  assert.match(routes, /^2001:db8::\/64 dev eth0 .*expires/m);
  assert.doesNotMatch(routes, /default/);
});

labTest(
  "a DHCPv6 client behind ISC's relay gets an address of its own network",
  ["dhclient", DHCRELAY],
  async (lab) => {
    const far = await lab.addBridge("lab1", []);
    const router = await lab.addClient({ address: "2001:db8::2/64" });
    await lab.namespace.connect(far, router.namespace, { name: "eth1", addresses: ["2001:db8:1::1/64"] });
    const client = await lab.addClient({ bridge: far, mac: MAC });
    await lab.serve({
      networks: { lab: NETWORK, far: { subnet6: "2001:db8:1::/64" } },
      hosts: { n1: { mac: MAC, ip6: "2001:db8:1::11" } },
    });
    await router.spawn([DHCRELAY, "-6", "-d", "--no-pid", "-I", "-l", "eth1", "-u", "2001:db8::1%eth0"]).waitFor(
      "Sending on",
    );
    assert.equal((await dhclient6(client)).ip6_address, "2001:db8:1::11");
  },
);
