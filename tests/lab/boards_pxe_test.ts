// Relays, BOOTP, SAN disks and the ROM's own menu.
import assert from "node:assert/strict";
import { buildDisk, DISK_MARKER, labTest, MAC, MEDIA_NEEDS, TOP } from "./support/mod.ts";

const DHCRELAY = `${TOP}/.cache/debs/isc-dhcp-relay/usr/sbin/dhcrelay`;
const LAB = { subnet: "192.0.2.0/24", pool: ["192.0.2.100", "192.0.2.200"], router: "192.0.2.1" };
const FAR = { subnet: "198.51.100.0/24", pool: ["198.51.100.100", "198.51.100.200"], router: "198.51.100.1" };
const SAN = { type: "san", file: "san.img" };

/** A router at 192.0.2.2, whose `eth1` leads to the bridge `lab1`, where the server has no address. */
async function addRouter(lab) {
  const bridge = await lab.addBridge("lab1", []);
  const router = await lab.addClient({ address: "192.0.2.2/24" });
  await lab.namespace.connect(bridge, router.namespace, { name: "eth1", addresses: ["198.51.100.1/24"] });
  await router.run(["sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_forward"]);
  await lab.ip("route add 198.51.100.0/24 via 192.0.2.2");
  return router;
}

const RELAYS = {
  "ISC's relay": [
    [DHCRELAY],
    [DHCRELAY, "-4", "-d", "--no-pid", "-a", "-id", "eth1", "-iu", "eth0"],
    "Socket/fallback",
  ],
  "our relay": [[], [`${TOP}/scripts/run`, "relay", "-i", "eth1"], "relaying from eth1"],
};

for (const [name, [needs, argv, ready]] of Object.entries(RELAYS)) {
  labTest(`iPXE boots a disk image by HTTP SAN through ${name}`, [...needs, ...MEDIA_NEEDS], async (lab) => {
    // iPXE cannot read a disk that is smaller than one cylinder of its partition table.
    Deno.truncateSync(await buildDisk(lab, { name: "files/san.img" }), 16 << 20);
    const router = await addRouter(lab);
    const service = await lab.serve({
      networks: { lab: LAB, far: FAR },
      profiles: { san: SAN },
      unknownHosts: { profile: "san" },
    });
    await router.spawn([...argv, lab.address]).waitFor(ready);
    const machine = await lab.boot({ firmware: "bios", bridge: "lab1" });
    await machine.waitFor(DISK_MARKER);
    await service.waitForEvent({ kind: "dhcp", outcome: "ack", address: "198.51.100.100" });
  });
}

labTest("our relay serves dhclient from dnsmasq, once the client has waited", ["dnsmasq", "dhclient"], async (lab) => {
  const router = await addRouter(lab);
  await lab.dnsmasq("--dhcp-range=198.51.100.77,198.51.100.77,255.255.255.0");
  const relay = router.spawn([`${TOP}/scripts/run`, "relay", lab.address, "-i", "eth1", "--min-wait", "1"]);
  await relay.waitFor("relaying");
  const client = await lab.addClient({ bridge: "lab1", mac: MAC });
  assert.equal((await client.dhclient({ config: "initial-interval 2;" })).ip_address, "198.51.100.77");
  assert.match(relay.output.text, new RegExp(`${MAC} dropped .* trying for 0 s[^]*passed a reply from 192.0.2.1`));
  assert.equal(await relay.stop(), 0);

  for (
    const [args, message] of [
      [["203.0.113.1", "-i", "eth1"], /cannot find a route to 203.0.113.1/],
      [["192.0.2.2", "-i", "eth1"], /192.0.2.2 is this machine/],
      [["192.0.2.1", "-i", "eth7"], /no interface named "eth7"/],
    ]
  ) {
    const { code, stderr } = await router.bootloom(["relay", ...args], { check: false });
    assert.equal(code, 1);
    assert.match(stderr, message);
  }
});

labTest("bootpc is configured by BOOTP, with an NFS path as its boot file", ["bootpc"], async (lab) => {
  await lab.serve({
    networks: { lab: { ...LAB, dns: "192.0.2.53", domain: "example.com" } },
    profiles: { station: { type: "file", name: "/export/{{ host.name }}/vmunix", server: "192.0.2.9" } },
    hosts: {
      sun: { mac: MAC, ip: "192.0.2.11", profile: "station", rootPath: "/export/sun", swapServer: "192.0.2.9" },
    },
  });
  const client = await lab.addClient({ mac: MAC });
  await client.ip("route add default dev eth0");
  const { stdout } = await client.run([
    "bootpc",
    "--dev",
    "eth0",
    "--serverbcast",
    "--timeoutwait",
    "20",
    "--returniffail",
  ]);
  const told = Object.fromEntries([...stdout.matchAll(/^(\w+)='(.*)'$/gm)].map((match) => match.slice(1)));
  const wanted = {
    IPADDR: "192.0.2.11",
    NETMASK: "255.255.255.0",
    GATEWAYS: "192.0.2.1",
    DNSSRVS: "192.0.2.53",
    DOMAIN: "example.com",
    HOSTNAME: "sun",
    SERVER: "192.0.2.9",
    BOOTFILE: "/export/sun/vmunix",
    ROOT_PATH: "/export/sun",
    SWAPSRVR: "192.0.2.9",
  };
  assert.deepEqual(told, { ...told, ...wanted });
});

for (const firmware of ["bios", "uefi-pxe"]) {
  labTest(`${firmware} firmware shows an option 43 menu, and boots what is picked`, async (lab) => {
    const echo = (title) => ({ type: "script", title, script: `echo PICKED ${title}\nshell` });
    await lab.serve({
      networks: { lab: LAB },
      profiles: { disk: { type: "local" }, a: echo("Apples"), b: echo("Pears") },
      hosts: { n1: { mac: MAC, pxeMenu: { prompt: "Pick a fruit", items: ["disk", "a", "b"] } } },
    });
    const machine = await lab.boot({ firmware });
    await machine.waitFor(/Apples[^]*Pears|Pears[^]*Apples/);
    await machine.press("down", "down", "enter");
    await machine.waitFor("PICKED Pears");
  });
}
