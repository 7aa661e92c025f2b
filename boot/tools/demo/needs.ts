import { existsSync } from "node:fs";
import { findKernel } from "../../../mod/lab/mod.ts";
import { packagedLoader } from "../../media/catalog.ts";

export type MachineKind = "secure" | "uefi" | "bios";

/** The Debian packages that the demo of this machine needs and lacks. */
export function missingPackages(kind: MachineKind): string[] {
  const folders = [...(Deno.env.get("PATH") ?? "").split(":"), "/usr/sbin", "/sbin"];
  const command = (name: string): string[] => folders.map((folder) => `${folder}/${name}`);
  const loader = packagedLoader(kind === "secure" ? "stub" : "ipxe", {
    arch: "x86_64",
    firmware: kind === "bios" ? "bios" : "uefi",
  })!;
  const needs: [name: string, paths: readonly string[]][] = [
    ["iproute2", command("ip")],
    ["qemu-system-x86", command("qemu-system-x86_64")],
    ["busybox-static", ["/usr/bin/busybox", "/bin/busybox"]],
    kind === "bios" ? ["ipxe-qemu", ["/usr/lib/ipxe/qemu/pxe-e1000.rom"]] : ["ovmf", ["/usr/share/OVMF"]],
    [loader.package, loader.paths],
  ];
  const missing = needs.filter(([, paths]) => !paths.some((path) => existsSync(path))).map(([name]) => name);
  try {
    findKernel();
  } catch {
    missing.push(`debian-installer-${debianRelease()}-netboot-amd64`);
  }
  return missing;
}

function debianRelease(): string {
  const text = existsSync("/etc/debian_version") ? Deno.readTextFileSync("/etc/debian_version") : "";
  return /^\d+/.exec(text)?.[0] ?? "13";
}
