import type { Arch, Loaders } from "../../infra/types/mod.ts";
import type { Platform } from "../../infra/values.ts";

/** `ipxeNative` is iPXE with its own drivers, for a BIOS whose network card already runs a cut-down iPXE. */
export type LoaderRole = keyof Loaders | "ipxeNative";

/** Where distributions keep a loader, and the Debian package that has it. */
export interface Packaged {
  readonly package: string;
  readonly paths: readonly string[];
}

type Target = Arch | "bios";

const at = (name: string, ...paths: string[]): Packaged => ({ package: name, paths });

const CATALOG: Readonly<Record<LoaderRole, Partial<Record<Target, Packaged>>>> = {
  ipxe: {
    bios: at("ipxe", "/usr/lib/ipxe/undionly.kpxe", "/usr/share/ipxe/undionly.kpxe"),
    // Debian 12's ipxe.efi hangs the firmware when it exits to boot the disk, and its snponly.efi does not.
    x86_64: at("ipxe", "/usr/lib/ipxe/ipxe-amd64.efi", "/usr/lib/ipxe/snponly.efi", "/usr/share/ipxe/ipxe-x86_64.efi"),
    i386: at("ipxe", "/usr/lib/ipxe/ipxe-i386.efi", "/usr/share/ipxe/ipxe-i386.efi"),
    arm64: at("ipxe", "/usr/lib/ipxe/ipxe-arm64.efi", "/usr/share/ipxe/arm64-efi/snponly.efi"),
    riscv64: at("ipxe", "/usr/lib/ipxe/ipxe-riscv64.efi"),
    loong64: at("ipxe", "/usr/lib/ipxe/ipxe-loong64.efi"),
  },
  ipxeNative: { bios: at("ipxe", "/usr/lib/ipxe/ipxe.pxe") },
  shim: {
    x86_64: at("shim-signed", "/usr/lib/shim/shimx64.efi.signed"),
    i386: at("shim-signed:i386", "/usr/lib/shim/shimia32.efi.signed"),
    arm64: at("shim-signed:arm64", "/usr/lib/shim/shimaa64.efi.signed"),
  },
  mokManager: {
    x86_64: at("shim-signed", "/usr/lib/shim/mmx64.efi.signed", "/usr/lib/shim/mmx64.efi"),
    i386: at("shim-signed:i386", "/usr/lib/shim/mmia32.efi.signed"),
    arm64: at("shim-signed:arm64", "/usr/lib/shim/mmaa64.efi.signed"),
  },
  grub: {
    x86_64: at("grub-efi-amd64-signed", "/usr/lib/grub/x86_64-efi-signed/grubnetx64.efi.signed"),
    i386: at("grub-efi-ia32-signed", "/usr/lib/grub/i386-efi-signed/grubnetia32.efi.signed"),
    arm64: at("grub-efi-arm64-signed", "/usr/lib/grub/arm64-efi-signed/grubnetaa64.efi.signed"),
  },
  pxelinux: { bios: at("pxelinux", "/usr/lib/PXELINUX/pxelinux.0", "/usr/share/syslinux/pxelinux.0") },
  stub: {
    x86_64: at("systemd-boot-efi", "/usr/lib/systemd/boot/efi/linuxx64.efi.stub"),
    i386: at("systemd-boot-efi", "/usr/lib/systemd/boot/efi/linuxia32.efi.stub"),
    arm64: at("systemd-boot-efi:arm64", "/usr/lib/systemd/boot/efi/linuxaa64.efi.stub"),
    riscv64: at("systemd-boot-efi:riscv64", "/usr/lib/systemd/boot/efi/linuxriscv64.efi.stub"),
  },
};

/** PXELINUX's `.c32` modules. */
export function packagedModule(name: string): Packaged {
  return at("syslinux-common", `/usr/lib/syslinux/modules/bios/${name}`, `/usr/share/syslinux/${name}`);
}

export function targetOf({ arch, firmware }: Platform): Target {
  return firmware === "bios" && arch === "x86_64" ? "bios" : arch;
}

export function packagedLoader(role: LoaderRole, platform: Platform): Packaged | undefined {
  return CATALOG[role][targetOf(platform)];
}

/** Every path at which a packaged loader may lie. */
export function allPackaged(): Packaged[] {
  const modules = ["ldlinux", "menu", "libutil", "libcom32"].map((name) => packagedModule(`${name}.c32`));
  return [...Object.values(CATALOG).flatMap((targets) => Object.values(targets)), ...modules];
}
