/** The smallest Linux that proves a boot: the distribution's signed kernel and a BusyBox initrd. */
import { existsSync, readdirSync } from "node:fs";
import { type CpioEntry, encodeCpio } from "./cpio.ts";

const INSTALLERS = "/usr/lib/debian-installer/images";
const BUSYBOX = ["/usr/bin/busybox", "/bin/busybox"];

/** Kernel arguments that put the console on the serial port and skip what is slow under emulation. */
export const GUEST_ARGS: readonly string[] = ["console=ttyS0", "quiet", "cryptomgr.notests"];

/** What the guest prints once it is up. The group is its kernel command line. */
export const GUEST_BOOTED = /^GUEST cmdline: (.*)\n/m;

/** The kernel of Debian's network installer, which shim accepts under Secure Boot. */
export function findKernel(): string {
  const releases = existsSync(INSTALLERS) ? readdirSync(INSTALLERS).sort().reverse() : [];
  const kernel = releases.map((release) => `${INSTALLERS}/${release}/amd64/text/debian-installer/amd64/linux`)
    .find((path) => existsSync(path));
  if (!kernel) throw new Error(`no kernel under ${INSTALLERS}: install debian-installer-<release>-netboot-amd64`);
  return kernel;
}

/** An initrd that prints the Secure Boot state and the kernel command line, runs `script`, and powers off. */
export async function buildInitrd(script = "", extra: CpioEntry[] = []): Promise<Uint8Array> {
  const busybox = BUSYBOX.find((path) => existsSync(path));
  if (!busybox) throw new Error(`${BUSYBOX[0]} is missing: install busybox-static`);
  const init = `#!/bin/busybox sh
/bin/busybox mkdir -p /proc /dev
/bin/busybox mount -t proc proc /proc
mount -t devtmpfs dev /dev
exec </dev/ttyS0 >/dev/ttyS0 2>&1
dmesg -n 1
echo
dmesg | grep -q 'Secure boot enabled' && echo 'GUEST secure boot: on' || echo 'GUEST secure boot: off'
printf 'GUEST cmdline: %s\\n' "$(cat /proc/cmdline)"
${script}
stty sane # returns once the serial port has sent everything
poweroff -f
`;
  // Not compressed: under emulation, unpacking takes longer than sending.
  return encodeCpio([
    { path: "init", data: init, mode: 0o755 },
    { path: "bin/busybox", data: await Deno.readFile(busybox), mode: 0o755 },
    ...extra,
  ]);
}
