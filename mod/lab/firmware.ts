/** The QEMU arguments for each kind of firmware. */
import { Buffer } from "node:buffer";
import { X509Certificate } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { macBytes } from "../net/mac.ts";
import { messageOf } from "../text/printable.ts";
import {
  type BootEntry,
  bootVariables,
  dbVariable,
  mokVariable,
  type NetworkProtocol,
  readDb,
  setVariables,
  signatureLists,
} from "./efi_variables.ts";

export type Firmware = "bios" | `uefi-${NetworkProtocol}` | "arm64-uefi" | "u-boot";

/** A PEM or DER certificate, or the path of one. */
export type Certificate = string | Uint8Array;

export interface SecureBoot {
  /** What the firmware trusts to sign images. Default: Microsoft's keys alone. */
  db?: (Certificate | "microsoft")[];
  /** Further certificates that shim trusts. */
  mok?: Certificate[];
}

export interface FirmwareOptions {
  /** `bios` is SeaBIOS, whose network ROM is itself an iPXE. `u-boot` runs on arm64. */
  firmware: Firmware;
  /** A folder of unpacked Debian packages to take the firmware from, in place of the system's. */
  firmwareRoot?: string;
  /** x86 UEFI only. `true` is Microsoft's keys. */
  secureBoot?: boolean | SecureBoot;
  /** The CAs that UEFI trusts for HTTPS. */
  trust?: Certificate[];
  /** Default: the network, then the disks. UEFI on x86 goes on to whatever else it finds. */
  bootOrder?: ("network" | "disk")[];
}

/** What the firmware must know of the rest of the machine. */
export interface Hardware {
  /** A scratch folder. */
  dir: string;
  mac: string;
  networkSlot: number;
  diskSlots: number[];
}

export interface Platform {
  /** The emulator and its first arguments. */
  argv: string[];
  networkCard: string;
  /** Whether QEMU's `bootindex` is what sets the boot order. */
  bootIndex: boolean;
}

const ARM = ["qemu-system-aarch64", "-machine", "virt", "-cpu", "cortex-a57"];
// An empty ROM file disables QEMU's own iPXE, so that the firmware's network client is used.
const BARE_CARD = "virtio-net-pci,romfile=";

export async function preparePlatform(options: FirmwareOptions, hardware: Hardware): Promise<Platform> {
  const { firmware, firmwareRoot = "", secureBoot, trust = [] } = options;
  if (secureBoot && !firmware.startsWith("uefi-")) throw new Error(`the lab has no Secure Boot for ${firmware}`);
  const file = (path: string, debianPackage: string): string => {
    if (!existsSync(firmwareRoot + path)) {
      throw new Error(`${firmwareRoot + path} is missing: install ${debianPackage}`);
    }
    return firmwareRoot + path;
  };
  const uefi = async (code: string, variables: Uint8Array): Promise<string[]> => {
    await Deno.writeFile(`${hardware.dir}/variables.fd`, variables);
    await Deno.writeFile(`${hardware.dir}/trust.esl`, signatureLists(trust.map(toDer)));
    return [
      ["-drive", `if=pflash,format=raw,readonly=on,file=${qemuValue(code)}`],
      ["-drive", `if=pflash,format=raw,file=${qemuValue(hardware.dir)}/variables.fd`],
      ["-boot", "menu=on,splash-time=0"], // no pause for the set-up key
      trust.length ? ["-fw_cfg", `name=etc/edk2/https/cacerts,file=${qemuValue(hardware.dir)}/trust.esl`] : [],
    ].flat();
  };

  switch (firmware) {
    case "bios": {
      const rom = file("/usr/lib/ipxe/qemu/pxe-e1000.rom", "ipxe-qemu");
      // Without graphics SeaBIOS uses the serial port as screen and keyboard.
      const argv = [...x86("q35,graphics=off"), "-boot", "strict=on"];
      return { argv, networkCard: `e1000,romfile=${qemuValue(rom)}`, bootIndex: true };
    }
    case "u-boot": {
      const argv = [...ARM, "-bios", file("/usr/lib/u-boot/qemu_arm64/u-boot.bin", "u-boot-qemu")];
      return { argv, networkCard: BARE_CARD, bootIndex: false };
    }
    case "arm64-uefi": {
      const part = (name: string): string => file(`/usr/share/AAVMF/AAVMF_${name}.fd`, "qemu-efi-aarch64");
      const flash = await uefi(part("CODE"), await Deno.readFile(part("VARS")));
      return { argv: [...ARM, ...flash], networkCard: BARE_CARD, bootIndex: true };
    }
    case "uefi-pxe":
    case "uefi-http":
    case "uefi-pxe6":
    case "uefi-http6": {
      const part = (name: string): string =>
        file(`/usr/share/OVMF/OVMF_${name}_4M${secureBoot ? ".ms" : ""}.fd`, "ovmf");
      const flash = await uefi(part("CODE"), ovmfVariables(await Deno.readFile(part("VARS")), options, hardware));
      const board = secureBoot
        ? [...x86("q35,smm=on"), "-global", "driver=cfi.pflash01,property=secure,value=on"]
        : x86("q35");
      return {
        argv: [...board, "-global", "ICH9-LPC.disable_s3=1", ...flash],
        networkCard: BARE_CARD,
        bootIndex: false,
      };
    }
    default:
      throw new Error(`the lab has no firmware called ${JSON.stringify(firmware)}`);
  }
}

/** In a QEMU option a comma ends the value unless it is doubled. */
export function qemuValue(text: string): string {
  return text.replaceAll(",", ",,");
}

// With `bootindex` OVMF would try all four network protocols in turn, and wait a minute on each that is not served.
function ovmfVariables(image: Uint8Array, options: FirmwareOptions, hardware: Hardware): Uint8Array {
  const { firmware, secureBoot, bootOrder = ["network", "disk"] } = options;
  const protocol = firmware.slice("uefi-".length) as NetworkProtocol;
  const entries: Record<string, BootEntry[]> = {
    network: [{
      title: `Network (${protocol})`,
      slot: hardware.networkSlot,
      network: { mac: macBytes(hardware.mac), protocol },
    }],
    disk: hardware.diskSlots.map((slot, index) => ({ title: `Disk ${index}`, slot })),
  };
  const variables = bootVariables(bootOrder.flatMap((kind) => entries[kind]));
  const { db, mok }: SecureBoot = typeof secureBoot === "object" ? secureBoot : {};
  if (db) {
    const lists = db.map((entry) => entry === "microsoft" ? readDb(image) : signatureLists([toDer(entry)]));
    variables.push(dbVariable(Buffer.concat(lists)));
  }
  if (mok?.length) variables.push(mokVariable(signatureLists(mok.map(toDer))));
  return setVariables(image, variables);
}

function x86(machine: string): string[] {
  // Some sandboxes have a /dev/kvm with no processor support behind it, which is far slower than emulation.
  const accelerated = Deno.build.arch === "x86_64" && existsSync("/dev/kvm") &&
    /^flags.*\b(vmx|svm)\b/m.test(readFileSync("/proc/cpuinfo", "utf8")) && !Deno.env.get("BOOTLOOM_NO_KVM");
  return ["qemu-system-x86_64", "-machine", machine, ...(accelerated ? ["-accel", "kvm"] : []), "-accel", "tcg"];
}

function toDer(certificate: Certificate): Uint8Array {
  const isPath = typeof certificate === "string" && !certificate.includes("-----BEGIN");
  try {
    return new X509Certificate(isPath ? readFileSync(certificate) : Buffer.from(certificate)).raw;
  } catch (error) {
    throw new Error(`cannot read the certificate${isPath ? ` ${certificate}` : ""}: ${messageOf(error)}`);
  }
}
