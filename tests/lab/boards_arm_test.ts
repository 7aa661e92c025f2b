import { Buffer } from "node:buffer";
import { findKernel } from "../../mod/lab/mod.ts";
import { has } from "../support/needs.ts";
import { labTest, NEXT } from "./support/mod.ts";

const KERNEL = has("/usr/lib/debian-installer")
  ? findKernel().replaceAll("amd64", "arm64")
  : "/usr/lib/debian-installer";
const IPXE = `${NEXT}/usr/lib/ipxe/ipxe-arm64.efi`;
const NETWORKS = { lab: { subnet: "192.0.2.0/24", pool: ["192.0.2.100", "192.0.2.200"] } };
// U-Boot 2023.01 reads a virtio card's first octet six times over.
const MAC = "52:52:52:52:52:52";
const HOSTS = { board: { mac: MAC, profile: "any" } };
const ARGS = ["earlycon=pl011,0x9000000", "hostname={{ host.name }}", "arch={{ host.arch }}"];

labTest("arm64 UEFI starts the arm64 kernel of a profile that has one for each architecture", [
  "qemu-system-aarch64",
  KERNEL,
  IPXE,
  "/usr/share/AAVMF/AAVMF_CODE.fd",
], async (lab) => {
  await lab.serve({
    networks: NETWORKS,
    loaders: { ipxe: { arm64: IPXE } },
    profiles: { any: { type: "linux", kernel: { x86_64: "linux", arm64: lab.addFile(KERNEL, "Image") }, args: ARGS } },
    hosts: HOSTS,
  });
  const machine = await lab.boot({ firmware: "arm64-uefi", mac: MAC });
  await machine.waitFor(/Kernel command line: .*hostname=board arch=arm64/);
});

/** An arm64 kernel image that writes the device tree it is given to the serial port. U-Boot takes 30 s to fetch Linux. */
function treePrinter() {
  const code = [
    0xd2a12001, // mov x1, the serial port
    0xb9400402, // ldr w2, [x0, 4]: the tree's length
    0x5ac00842, // rev w2, w2
    0x38401403, // next: ldrb w3, [x0], 1
    0x39000023, // strb w3, [x1]
    0x71000442, // subs w2, w2, 1
    0x54ffffa1, // b.ne next
    0xd503207f, // done: wfi
    0x17ffffff, // b done
  ];
  const image = Buffer.alloc(4096);
  image.writeUInt32LE(0x14000010); // b over the header
  image.writeUInt32LE(image.length, 16);
  image[24] = 8; // it may lie anywhere
  image.write("ARMd", 56);
  image.set(new Uint8Array(Uint32Array.from(code).buffer), 64);
  return image;
}

labTest("U-Boot finds its pxelinux.cfg, and starts the kernel with our arguments, initrd and device tree", [
  "qemu-system-aarch64",
  "/usr/lib/u-boot/qemu_arm64/u-boot.bin",
], async (lab) => {
  // QEMU's own tree, under another name of the same length.
  await lab.run("qemu-system-aarch64 -machine virt,dumpdtb=virt.dtb -nodefaults -display none".split(" "));
  const tree = Buffer.from(Deno.readFileSync(`${lab.dir}/virt.dtb`)).toString("latin1");
  lab.write("files/virt.dtb", Buffer.from(tree.replaceAll("linux,dummy-virt", "bootloom,own-dtb"), "latin1"));
  lab.write("files/Image", treePrinter());
  lab.write("files/small", "an initrd");
  const kernel = { x86_64: "linux", arm64: "Image" };
  const service = await lab.serve({
    networks: NETWORKS,
    profiles: { any: { type: "linux", kernel, initrd: "small", dtb: { arm64: "virt.dtb" }, args: ARGS } },
    hosts: HOSTS,
  });
  const machine = await lab.boot({ firmware: "u-boot", mac: MAC });
  await machine.waitFor(
    /Starting kernel(?=[^]*bootloom,own-dtb)(?=[^]*hostname=board arch=arm64)[^]*linux,initrd-start/,
  );
  await service.waitForEvent({ kind: "tftp", stage: "script", path: "pxelinux.cfg/01-52-52-52-52-52-52" });
});
