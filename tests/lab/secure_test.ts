import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { quickStore } from "../mod/pki/support.ts";
import { GUEST_ARGS, labTest, MAC, NEXT } from "./support/mod.ts";

const ARGS = [...GUEST_ARGS, "hostname={{ host.name }}", "ds=nocloud;s=x", "note={{ vars.note }}"];
const REFUSED = /Access Denied|Security Violation/;

function fleet(host, more = {}) {
  return {
    networks: { lab: { subnet: "192.0.2.0/24" } },
    profiles: { rescue: { type: "linux", kernel: "linux", initrd: "initrd", args: ARGS }, ...more.profiles },
    hosts: { n1: { mac: MAC, ip: "192.0.2.11", profile: "rescue", vars: { note: "a $b" }, ...host } },
    loaders: more.loaders,
  };
}

async function exported(lab) {
  await lab.bootloom(["pki", "export", "--state", lab.state, "--out", "pki"]);
  return { ca: `${lab.dir}/pki/ca.der`, signing: `${lab.dir}/pki/signing.pem` };
}

labTest("Secure Boot takes our signed image over HTTPS, and nothing else", ["curl", "sbverify"], async (lab, t) => {
  const { ca, signing } = await exported(lab);
  const signed = { loader: "uki", httpBoot: "https" };
  const service = await lab.serve(fleet(signed));
  const boot = (options) => lab.boot({ firmware: "uefi-http", trust: [ca], secureBoot: { db: [signing] }, ...options });
  const refuses = async (machine, pattern) => {
    await machine.waitFor(pattern);
    await machine.stop();
    assert.doesNotMatch(machine.console.text, /GUEST|EFI stub/);
  };
  const stranger = quickStore(`${lab.dir}/stranger`);

  for (const [name, firmwareRoot] of [["this release's", undefined], ["the next release's", NEXT]]) {
    await t.step(`${name} OVMF boots it`, async () => {
      const from = service.events.length;
      const machine = await boot({ firmwareRoot });
      assert.match(await machine.commandLine(), /hostname=n1 ds=nocloud;s=x note="a \$b"$/);
      assert.match(machine.console.text, /GUEST secure boot: on/);
      assert.match((await service.waitForEvent({ stage: "kernel" }, 30_000, from)).cipher, /AES/);
    });
  }
  await t.step("an image signed by another key is refused", async () => {
    await refuses(await boot({ secureBoot: { db: [(await stranger.signingIdentity()).cert] } }), REFUSED);
  });
  await t.step("a server from another CA is refused, and the event says why", async () => {
    const from = service.events.length;
    const machine = await boot({ trust: [(await stranger.ca()).cert] });
    assert.match(
      (await service.waitForEvent({ kind: "tls", host: "n1" }, 120_000, from)).message,
      /does not trust our CA/,
    );
    await refuses(machine, /failed to load/);
    assert.ok(!service.events.slice(from).some((event) => event.kind === "http"));
  });
  await t.step("sbverify accepts the image, and with one byte changed the firmware refuses it", async () => {
    const client = await lab.addClient({ mac: MAC });
    const script = client.write(
      "udhcpc.sh",
      '#!/bin/sh\n[ "$1" != bound ] || { ip address add "$ip/24" dev eth0; echo "$boot_file"; }\n',
      0o755,
    );
    const { stdout: url } = await client.run([
      "busybox",
      "udhcpc",
      "-i",
      "eth0",
      "-fnq",
      "-s",
      script,
      "-V",
      "HTTPClient:Arch:00016",
    ]);
    await client.run(["curl", "-fsS", "--cacert", `${lab.dir}/pki/ca.pem`, "-o", "uki.efi", url.trim()]);
    await client.run(["sbverify", "--cert", signing, "uki.efi"]);
    await client.ip("link set eth0 down");
    const image = Deno.readFileSync(`${client.dir}/uki.efi`);
    image[Buffer.from(image).lastIndexOf("hostname=n1") + "hostname=n".length]++;
    lab.write("files/changed.efi", image);
    const from = service.events.length;
    lab.writeFleet(
      fleet({ httpBoot: "https", profile: "changed" }, {
        profiles: { changed: { type: "file", file: "changed.efi" } },
      }),
    );
    await service.waitForEvent({ outcome: "applied" }, 30_000, from);
    await refuses(await boot(), REFUSED);
    await service.waitForEvent({ outcome: "sent", path: "/static/changed.efi" });
  });
});

labTest("shim and GRUB boot with Microsoft's keys", async (lab) => {
  await lab.serve(fleet({ loader: "grub" }));
  const machine = await lab.boot({ firmware: "uefi-pxe", secureBoot: true });
  assert.match(await machine.commandLine(), /hostname=n1 ds=nocloud;s=x "note=a \$b"$/);
  assert.match(machine.console.text, /GUEST secure boot: on/);
});

labTest("shim boots our signed image by MOK", async (lab) => {
  const { signing } = await exported(lab);
  await lab.serve(fleet({ loader: "uki", shim: true }));
  const machine = await lab.boot({ firmware: "uefi-http", secureBoot: { mok: [signing] } });
  assert.match(await machine.commandLine(), /hostname=n1 /);
  assert.match(machine.console.text, /GUEST secure boot: on/);
  assert.doesNotMatch(machine.console.text, /failed to (load|start)/);
});

labTest("the next release's OVMF and iPXE boot over HTTPS alone", [`${NEXT}/usr/lib/ipxe/ipxe.efi`], async (lab) => {
  const { ca } = await exported(lab);
  const service = await lab.serve(
    fleet({ httpBoot: "https" }, { loaders: { ipxe: `${NEXT}/usr/lib/ipxe/ipxe.efi` } }),
    ["--no-http", "--no-tftp"],
  );
  const machine = await lab.boot({ firmware: "uefi-http", firmwareRoot: NEXT, trust: [ca] });
  assert.match(await machine.commandLine(), /hostname=n1 /);
  await service.waitForEvent({ stage: "script", cipher: /AES/ });
});

labTest("a machine boots through two chained Bootlooms, past a URL that fails", async (lab) => {
  const second = await lab.addClient({ address: "192.0.2.2/24" });
  const far = await second.serve(fleet({ vars: { note: "from-the-second" } }), ["--no-dhcp"]);
  const url = ["http://192.0.2.2:81/", "http://192.0.2.2/boot/{{ host.mac }}"];
  await lab.serve(fleet({ profile: "onward" }, { profiles: { onward: { type: "chain", url, fallback: "rescue" } } }));
  assert.match(await (await lab.boot({ firmware: "bios" })).commandLine(), /note=from-the-second$/);
  await far.waitForEvent({ stage: "kernel", host: "n1" });
});
