import { parseMac } from "../net/mac.ts";
import { messageOf } from "../text/printable.ts";
import { type FirmwareOptions, preparePlatform, qemuValue } from "./firmware.ts";
import { GUEST_BOOTED } from "./guest.ts";
import type { Namespace } from "./namespace.ts";
import { advertiseNoIpv6 } from "./no_ipv6.ts";
import type { Program } from "./program.ts";
import type { Transcript } from "./transcript.ts";

export interface MachineOptions extends FirmwareOptions {
  mac: string;
  uuid?: string;
  /** Paths of raw disk images, attached by virtio. The machine writes to them. */
  disks?: string[];
  /** Default 512. */
  memoryMiB?: number;
  /** Whether a reboot starts the machine again. By default a reboot turns it off. */
  reboot?: boolean;
  /**
   * If false, a fake router advertisement ends iPXE's wait for IPv6. Default: true only if the firmware boots over
   * IPv6.
   */
  ipv6?: boolean;
  qemuArgs?: string[];
}

const NETWORK_SLOT = 2;
const RANDOM_SLOT = 3;
const FIRST_DISK_SLOT = 4;
const BOOT_TIMEOUT_MS = 180_000;

const KEYS: Record<string, string> = {
  enter: "\r",
  escape: "\x1b",
  tab: "\t",
  backspace: "\b",
  up: "\x1b[A",
  down: "\x1b[B",
  right: "\x1b[C",
  left: "\x1b[D",
};

/** A QEMU virtual machine on a bridge, seen and driven through its serial port. */
export class Machine implements AsyncDisposable {
  #qemu: Program;
  readonly console: Transcript;
  /** Settles when the machine is off. */
  readonly exited: Promise<number>;

  private constructor(readonly mac: string, qemu: Program) {
    this.#qemu = qemu;
    this.console = qemu.stdout;
    this.exited = qemu.exited;
  }

  static async start(namespace: Namespace, bridge: string, options: MachineOptions): Promise<Machine> {
    const { disks = [], memoryMiB = 512, bootOrder = ["network", "disk"], ipv6 = options.firmware.endsWith("6") } =
      options;
    const mac = parseMac(options.mac);
    if (!mac) throw new Error(`${JSON.stringify(options.mac)} is not a MAC address`);
    const dir = await Deno.makeTempDir({ dir: namespace.dir, prefix: "machine-" });
    const diskSlots = disks.map((_, index) => FIRST_DISK_SLOT + index);
    const platform = await preparePlatform(options, { dir, mac, networkSlot: NETWORK_SLOT, diskSlots });
    const place = (kind: "network" | "disk", slot: number): string => {
      const rank = platform.bootIndex ? bootOrder.indexOf(kind) : -1;
      return `addr=${slot.toString(16)}${rank < 0 ? "" : `,bootindex=${rank * 32 + slot}`}`;
    };
    const argv = [
      platform.argv,
      ["-nodefaults", "-display", "none", "-m", String(memoryMiB)],
      ["-chardev", "stdio,id=console,signal=off", "-serial", "chardev:console"],
      ["-netdev", `tap,id=net,ifname=${await namespace.addTap(bridge)},script=no,downscript=no,vnet_hdr=off`],
      ["-device", `${platform.networkCard},netdev=net,mac=${mac},${place("network", NETWORK_SLOT)}`],
      // Newer UEFI has no network stack without a source of random numbers.
      ["-device", `virtio-rng-pci,addr=${RANDOM_SLOT}`],
      ...disks.map((path, index) => [
        "-drive",
        `if=none,id=disk${index},format=raw,cache=unsafe,file=${qemuValue(path)}`,
        "-device",
        `virtio-blk-pci,drive=disk${index},${place("disk", diskSlots[index])}`,
      ]),
      options.uuid ? ["-uuid", options.uuid] : [],
      options.reboot ? [] : ["-no-reboot"],
      options.qemuArgs ?? [],
    ].flat();
    const advertiser = ipv6 ? undefined : advertiseNoIpv6(`${dir}/advertiser`, "net");
    const name = `the ${options.firmware} machine ${mac}`;
    const qemu = namespace.spawn([...argv, ...advertiser?.qemuArgs ?? []], { name });
    qemu.exited.then(() => advertiser?.close());
    return new Machine(mac, qemu);
  }

  /** Waits for the console to show the pattern, anywhere after `from`, an earlier `console.text.length`. */
  async waitFor(pattern: string | RegExp, timeoutMs = BOOT_TIMEOUT_MS, from = 0): Promise<RegExpMatchArray> {
    try {
      return await this.console.waitFor(pattern, timeoutMs, from);
    } catch (error) {
      if (!this.#qemu.stderr.text) throw error;
      throw new Error(`${messageOf(error)}\nQEMU said:\n${this.#qemu.stderr.tail()}`);
    }
  }

  /** Waits for the guest of `buildInitrd` to come up, turns the machine off, and returns the kernel's command line. */
  async commandLine(timeoutMs?: number): Promise<string> {
    const [, line] = await this.waitFor(GUEST_BOOTED, timeoutMs);
    await this.stop();
    return line;
  }

  /** Presses single characters, `enter`, `escape`, `tab`, `backspace`, `up`, `down`, `left`, `right` or `ctrl-x`. */
  async press(...keys: string[]): Promise<void> {
    for (const key of keys) {
      const bytes = /^ctrl-[a-z]$/.test(key) ? String.fromCharCode(key.charCodeAt(5) & 31) : KEYS[key] ?? key;
      if (bytes === key && key.length !== 1) throw new Error(`there is no key called ${JSON.stringify(key)}`);
      await this.#qemu.write(bytes);
      // Firmware polls the port, and drops what comes faster than a person types.
      await new Promise((resolve) => setTimeout(resolve, 100));
    }
  }

  type(text: string): Promise<void> {
    return this.press(...text.replaceAll("\n", "\r"));
  }

  async stop(): Promise<void> {
    await this.#qemu.stop();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }
}
