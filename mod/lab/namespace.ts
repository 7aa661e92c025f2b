import { messageOf } from "../text/printable.ts";
import { type Outcome, Program, type ProgramOptions, run, type RunOptions } from "./program.ts";

// Makes the namespace, waits for its standard input to close, and removes it with every process inside. The pipe
// closes however we end, by an error, SIGINT or even SIGKILL, so no signal handler is needed.
const KEEPER = `
  trap '' INT TERM HUP PIPE
  ip netns add "$1" || { rm -rf "$2"; exit 1; }
  echo made
  read -r _
  for _ in 1 2 3 4 5 6 7 8 9 10; do
    pids=$(ip netns pids "$1")
    [ -n "$pids" ] || break
    kill -KILL $pids
    sleep 0.05
  done
  ip netns delete "$1"
  rm -rf "$2"
`;

// DHCP clients set the host name and rewrite resolv.conf, so each command gets its own.
const SHIELD = `[ ! -e /etc/resolv.conf ] || mount --bind "$0" /etc/resolv.conf || exit; exec "$@"`;

// Without duplicate address detection an IPv6 address can be used at once.
const NO_DAD = `for f in /proc/sys/net/ipv6/conf/*/accept_dad; do [ ! -e $f ] || echo 0 >$f; done`;

export interface LinkOptions {
  /** The interface's name in the other namespace. Default `eth0`. */
  name?: string;
  mac?: string;
  /** With their prefix lengths, such as `192.0.2.5/24`. */
  addresses?: string[];
}

/** A network namespace with no route to the host's network. Disposing of it kills every process inside. Needs root. */
export class Namespace implements AsyncDisposable {
  #keeper: Program;
  #ports = 0;

  /** `dir` is a scratch folder that is deleted with the namespace. */
  private constructor(readonly name: string, readonly dir: string) {
    this.#keeper = new Program(["setsid", "sh", "-c", KEEPER, "keeper", name, dir], { name: "ip netns add" });
  }

  static async create(): Promise<Namespace> {
    if (Deno.uid() !== 0) throw new Error("making a network namespace needs root: run this with sudo");
    const name = `bootloom-${Deno.pid}-${crypto.randomUUID().slice(0, 8)}`;
    const dir = await Deno.realPath(await Deno.makeTempDir({ prefix: "bootloom-lab-" }));
    const namespace = new Namespace(name, dir);
    try {
      await namespace.#keeper.waitFor(/^made$/m);
      await Deno.chmod(dir, 0o755); // daemons that drop root still read their files here
      await Deno.writeTextFile(`${dir}/resolv.conf`, "");
      await namespace.run(["sh", "-c", `${NO_DAD}; ip link set lo up`]);
      return namespace;
    } catch (error) {
      await namespace.close();
      throw new Error(`cannot make a network namespace: ${messageOf(error)}`);
    }
  }

  /** The command line that runs `argv` inside. Each wrapper uses exec, so signals reach the command. */
  command(argv: string[]): string[] {
    return [
      "ip",
      "netns",
      "exec",
      this.name,
      "unshare",
      "--uts",
      "sh",
      "-c",
      SHIELD,
      `${this.dir}/resolv.conf`,
      ...argv,
    ];
  }

  spawn(argv: string[], options: ProgramOptions = {}): Program {
    return new Program(this.command(argv), { name: argv[0], ...options });
  }

  run(argv: string[], options: RunOptions = {}): Promise<Outcome> {
    return run(this.command(argv), { name: argv.join(" "), ...options });
  }

  /** Runs `ip` commands inside, such as `route add default via 192.0.2.1`. */
  async ip(...commands: string[]): Promise<void> {
    for (const command of commands) await run(["ip", "-netns", this.name, ...command.split(" ")]);
  }

  async addBridge(name: string, addresses: string[] = []): Promise<void> {
    const port = `port${this.#ports++}`;
    const octets = Array.from(crypto.getRandomValues(new Uint8Array(5)), (n) => n.toString(16).padStart(2, "0"));
    await this.ip(
      // Set a MAC, or the bridge would use one of its ports' and change it as ports are added and removed.
      `link add ${name} address 02:${octets.join(":")} up type bridge forward_delay 0 mcast_snooping 0`,
      // A port that is always up gives the bridge a carrier, which it needs to get a link-local address.
      `link add ${port} up master ${name} type veth peer name ${port}-end`,
      `link set ${port}-end arp off`,
    );
    await this.run(["sh", "-c", `f=/proc/sys/net/ipv6/conf/${port}-end/disable_ipv6; [ ! -e $f ] || echo 1 >$f`]);
    await this.ip(`link set ${port}-end up`, ...addresses.map((address) => addAddress(address, name)));
  }

  /** Adds a tap device for a virtual machine to the bridge, and returns its name. */
  async addTap(bridge: string): Promise<string> {
    const name = `tap${this.#ports++}`;
    await this.ip(`tuntap add ${name} mode tap`, `link set ${name} master ${bridge} up`);
    return name;
  }

  /** Joins another namespace to the bridge with a veth pair, and returns the name of the bridge's end. */
  async connect(
    bridge: string,
    other: Namespace,
    { name = "eth0", mac, addresses = [] }: LinkOptions = {},
  ): Promise<string> {
    const port = `port${this.#ports++}`;
    await this.ip(`link add ${port} up master ${bridge} type veth peer name ${name} netns ${other.name}`);
    await other.ip(
      `link set ${name}${mac ? ` address ${mac}` : ""} up`,
      ...addresses.map((address) => addAddress(address, name)),
    );
    // The kernel can take a second to notice the carrier, and until then the bridge drops the first packets.
    for (let tries = 0; tries < 100; tries++) {
      const { stdout } = await run(["ip", "-netns", this.name, "-details", "link", "show", port]);
      await other.ip(`link show ${name}`);
      if (stdout.includes("state forwarding")) return port;
      await new Promise((resolve) => setTimeout(resolve, 30));
    }
    throw new Error(`${name} did not come up on ${bridge}`);
  }

  async close(): Promise<void> {
    await this.#keeper.closeInput();
    await this.#keeper.exited;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

function addAddress(address: string, device: string): string {
  return `address add ${address} dev ${device} ${address.includes(":") ? "nodad" : "broadcast +"}`;
}
