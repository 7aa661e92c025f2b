import { dirname } from "node:path";
import { Service, TOP } from "./service.ts";

// Replaces the distribution's script, whose hooks would reach the machine's own services.
const DHCLIENT_SCRIPT = `#!/bin/sh
case $reason in BOUND | RENEW | REBIND | REBOOT)
  ip address replace "$new_ip_address/$new_subnet_mask" dev "$interface"
  env | sed -n 's/^new_/LEASE /p'
  echo BOUND
esac
`;

/** One computer in the lab: a namespace with its own scratch folder, host name and resolv.conf. */
export class Node {
  #count = 0;

  /** `watched` is the lab's list of `[title, transcript]`, shown when a test fails. */
  constructor(namespace, { device, files, watched }) {
    Object.assign(this, { namespace, device, files, watched, dir: namespace.dir, state: `${namespace.dir}/state` });
  }

  /** Runs a command to its end. Returns `{ code, stdout, stderr }`; fails on a non-zero code unless `check: false`. */
  run(argv, options) {
    return this.namespace.run(argv, { cwd: this.dir, ...options });
  }

  /** Starts a command, which ends with the lab at the latest. */
  spawn(argv, options) {
    const program = this.namespace.spawn(argv, { cwd: this.dir, ...options });
    this.watched.push([argv.join(" "), program.output]);
    return program;
  }

  ip(...commands) {
    return this.namespace.ip(...commands);
  }

  /** Writes a file in the scratch folder and returns its path. In the lab's own, `files/NAME` is a boot file. */
  write(name, data, mode = 0o644) {
    const path = `${this.dir}/${name}`;
    Deno.mkdirSync(dirname(path), { recursive: true });
    Deno.writeFileSync(path, typeof data === "string" ? new TextEncoder().encode(data) : data, { mode });
    return path;
  }

  /** Writes an object as fleet.json, with `root` set to the lab's files, or source text as fleet.ts. */
  writeFleet(fleet) {
    if (typeof fleet === "string") return this.write("fleet.ts", fleet);
    return this.write("fleet.json", JSON.stringify({ root: this.files, ...fleet }, null, 2));
  }

  /** Runs `bootloom ARGS` to its end. */
  bootloom(args, options) {
    return this.run([`${TOP}/scripts/run`, ...args], options);
  }

  /** Starts `bootloom serve` and waits until it is ready. Without a fleet it serves the stored revision. */
  async serve(source, extraArgs = [], { state = this.state, interfaces = [this.device], env } = {}) {
    const fleet = source ? this.writeFleet(source) : undefined;
    const args = [...(fleet ? [fleet] : []), "--state", state, ...interfaces.flatMap((name) => ["--interface", name])];
    const program = this.spawn([`${TOP}/scripts/run`, "serve", ...args, ...extraArgs], { name: "bootloom serve", env });
    const service = new Service(this.namespace, program, { fleet, state, env });
    await service.waitForEvent("ready");
    return service;
  }

  /** Starts dnsmasq with no DNS and these options, such as `--dhcp-range=192.0.2.100,192.0.2.200`. */
  async dnsmasq(...args) {
    const program = this.spawn([
      ...["dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--port=0", "--no-ping", "--bind-interfaces"],
      `--interface=${this.device}`,
      `--dhcp-leasefile=${this.dir}/dnsmasq-${this.#count++}.leases`,
      ...args,
    ]);
    await program.waitFor("started, version");
    return program;
  }

  /** Gets and sets an address with ISC dhclient. Returns the lease by dhclient's names: `ip_address`, `routers`... */
  async dhclient({ config = "", timeoutMs = 30_000 } = {}) {
    const program = this.spawn([
      ...["dhclient", "-4", "-d", "-1", "--no-pid", "-lf", this.write("dhclient.leases", "")],
      ...["-cf", this.write("dhclient.conf", config), "-sf", this.write("dhclient.sh", DHCLIENT_SCRIPT, 0o755)],
      this.device,
    ]);
    try {
      await program.stdout.waitFor(/^BOUND$/m, timeoutMs);
    } finally {
      await program.stop();
    }
    return Object.fromEntries([...program.stdout.text.matchAll(/^LEASE (\w+)=(.*)$/gm)].map((match) => match.slice(1)));
  }
}
