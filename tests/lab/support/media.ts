// Disks and ISO images that print a marker when firmware starts them. They are made in the lab's scratch folder.
import { Buffer } from "node:buffer";

export const DISK_MARKER = "BOOTED FROM DISK";
export const ISO_MARKER = "BOOTED FROM ISO";
export const MEDIA_NEEDS = ["mformat", "grub-mkimage", "xorriso"];

const SECTOR = 512;
const PARTITION_START = 2048;
const PARTITION_SECTORS = 2880;

/** A disk for `disks: [path]` that boots on BIOS and on x86 UEFI (unsigned). Returns its path. */
export async function buildDisk(lab, { name = "disk.img", marker = DISK_MARKER } = {}) {
  const start = Buffer.alloc(PARTITION_START * SECTOR);
  start.set(bootSector(marker));
  start.set([0x80, 0xfe, 0xff, 0xff, 0xef, 0xfe, 0xff, 0xff], 446); // active, an EFI system partition, no CHS
  start.writeUInt32LE(PARTITION_START, 454);
  start.writeUInt32LE(PARTITION_SECTORS, 458);
  start.writeUInt16LE(0xaa55, 510);
  return lab.write(name, Buffer.concat([start, await systemPartition(lab, marker)]));
}

/** An ISO that boots on x86 UEFI and on BIOS, by default as the boot file `boot.iso`. Returns its path. */
export async function buildIso(lab, { name = "files/boot.iso", marker = ISO_MARKER } = {}) {
  const tree = `iso-${crypto.randomUUID()}`;
  lab.write(`${tree}/efi.img`, await systemPartition(lab, marker));
  lab.write(`${tree}/bios.img`, Buffer.concat([bootSector(marker)], 4 * SECTOR));
  const path = lab.write(name, "");
  const boot = "-b bios.img -no-emul-boot -boot-load-size 4 -eltorito-alt-boot -e efi.img -no-emul-boot";
  await lab.run(["xorriso", "-as", "mkisofs", "-quiet", "-o", path, ...boot.split(" "), tree]);
  return path;
}

/** A FAT file system whose default loader is a GRUB that prints the marker and powers off. */
async function systemPartition(lab, marker) {
  const work = `esp-${crypto.randomUUID()}`;
  const config = lab.write(`${work}/grub.cfg`, `echo '${marker}'\nhalt\n`);
  const loader = lab.write(`${work}/EFI/BOOT/BOOTX64.EFI`, "");
  const image = `${lab.dir}/${work}/fat.img`;
  await lab.run(["grub-mkimage", "-O", "x86_64-efi", "-p", "/", "-c", config, "-o", loader, "echo", "halt"]);
  await lab.run(["mformat", "-C", "-f", String(PARTITION_SECTORS / 2), "-i", image, "::"]);
  await lab.run(["mcopy", "-s", "-i", image, `${work}/EFI`, "::"]);
  return await Deno.readFile(image);
}

/** 16-bit code, loaded at 0x7c00, that writes the marker to the first serial port and halts. */
function bootSector(marker) {
  const code = [
    [0xfa, 0xfc], // cli; cld
    [0x31, 0xc0, 0x8e, 0xd8], // xor ax, ax; mov ds, ax
    [0xbe, 0x17, 0x7c], // mov si, text
    [0xba, 0xf8, 0x03], // mov dx, 0x3f8
    [0xac, 0x84, 0xc0, 0x74, 0x03], // next: lodsb; test al, al; jz done
    [0xee, 0xeb, 0xf8], // out dx, al; jmp next
    [0xf4, 0xeb, 0xfd], // done: hlt; jmp done
  ];
  return Buffer.concat([Buffer.from(code.flat()), Buffer.from(`\r\n${marker}\r\n\0`)]);
}
