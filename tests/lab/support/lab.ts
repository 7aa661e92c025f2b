import { buildInitrd, findKernel, Machine, Namespace } from "../../../mod/lab/mod.ts";
import { testWith } from "../../support/needs.ts";
import { Node } from "./node.ts";
import { hideIpxe } from "./plain_pxe.ts";
import { TOP } from "./service.ts";

export const MAC = "52:54:00:00:00:01";
/** The next Debian release's packages, unpacked: `firmwareRoot: NEXT`, or `${NEXT}/usr/lib/ipxe/snponly.efi`. */
export const NEXT = `${TOP}/.cache/next`;

/**
 * The server's computer, with the bridge `lab0` at 192.0.2.1/24 and 2001:db8::1/64, and a folder `files` that holds
 * `linux` and `initrd`. Labs share nothing, so they can run side by side.
 */
export class Lab extends Node {
  address = "192.0.2.1";
  address6 = "2001:db8::1";
  #others = [];

  static async create() {
    const namespace = await Namespace.create();
    try {
      const lab = new Lab(namespace, { device: "lab0", files: `${namespace.dir}/files`, watched: [] });
      await lab.addBridge(lab.device, [`${lab.address}/24`, `${lab.address6}/64`]);
      lab.write("files/linux", await Deno.readFile(findKernel()));
      lab.write("files/initrd", await buildInitrd());
      return lab;
    } catch (error) {
      await namespace.close();
      throw error;
    }
  }

  /** Copies a file into the boot files, and returns its name there. */
  addFile(source, name = source.split("/").pop()) {
    this.write(`files/${name}`, Deno.readFileSync(source));
    return name;
  }

  /** A further network. Give `addresses: []` for one that the server cannot reach by itself. */
  async addBridge(name = "lab1", addresses = ["198.51.100.1/24"]) {
    await this.namespace.addBridge(name, addresses);
    return name;
  }

  /** A further computer on a bridge, by its `eth0`: a client, or a neighbour that runs dnsmasq or another Bootloom. */
  async addClient({ bridge = this.device, mac, address = [] } = {}) {
    const namespace = await Namespace.create();
    this.#others.push(namespace);
    const client = new Node(namespace, { device: "eth0", files: this.files, watched: this.watched });
    await this.namespace.connect(bridge, namespace, { mac, addresses: [address].flat() });
    return client;
  }

  /** dnsmasq on a neighbour at 192.0.2.2, which owns the addresses .100 to .200. */
  async addDnsmasq(...args) {
    const neighbour = await this.addClient({ address: "192.0.2.2/24" });
    return await neighbour.dnsmasq("--dhcp-range=192.0.2.100,192.0.2.200", ...args);
  }

  /** Powers a machine on; see `MachineOptions`. `plainPxe` makes the BIOS's ROM pass for one that is not iPXE. */
  async boot({ bridge = this.device, mac = MAC, plainPxe = false, ...options }) {
    if (plainPxe) await hideIpxe(this, mac);
    const machine = await Machine.start(this.namespace, bridge, { mac, ...options });
    this.watched.push([`console of the ${options.firmware} machine ${mac}`, machine.console]);
    return machine;
  }

  report() {
    return this.watched.map(([title, transcript]) => `--- ${title}\n${transcript.tail(60)}`).join("\n");
  }

  async [Symbol.asyncDispose]() {
    // Newest first: what removes a namespace may be running inside an older one, and would end with it.
    for (const namespace of [this.namespace, ...this.#others].reverse()) await namespace.close();
  }
}

/** `labTest(name, [needs], async (lab) => ...)`: a test with a lab of its own, whose logs are shown if it fails. */
export function labTest(name, ...rest) {
  const [body, needs = []] = rest.reverse();
  testWith(["root", "ip", "qemu-system-x86_64", "busybox", ...needs], name, async (t) => {
    await using lab = await Lab.create();
    try {
      await body(lab, t);
    } catch (error) {
      // In the failure itself, since the printed output of tests that run side by side is mixed.
      throw new Error(`${error?.message?.split("\n")[0]}\n${lab.report()}`, { cause: error });
    }
  });
}
