/**
 * `COUNT LOADER KERNEL`: that many machines power on at once, each from its own address. Each takes a lease, the
 * loader by TFTP, its script, and the kernel that the script names, and checks every byte against those two files.
 */
import process from "node:process";
import { decodeDhcp } from "../../mod/dhcp/mod.ts";
import { createUdp } from "../../mod/socket/bind_udp.ts";
import { Epoll } from "../../mod/socket/epoll.ts";
import { check, libc, setBufferSize, SO } from "../../mod/socket/libc.ts";
import { Sockaddr } from "../../mod/socket/sockaddr.ts";
import { messageOf } from "../../mod/text/printable.ts";
import { plannedHost, RACKS, SERVER } from "../plan.ts";
import { Client, Inbox, readRequest } from "../tftp_load.ts";
import { DHCP_PORT, Exchange, RETRY_MS } from "./dhcp.ts";
import { HttpGet } from "./http_get.ts";

const LIMIT_MS = 600_000;
/** What UEFI asks for. */
const TFTP = { blockSize: 1468, window: 4 } as const;

const count = Number(Deno.args[0]);
const [loader, kernel] = Deno.args.slice(1).map((path) => Deno.readFileSync(path));
const inbox = new Inbox(loader);
const scratch = new Uint8Array(256 << 10);
const epoll = new Epoll();
const relay = createUdp();
const server = new Sockaddr().set(SERVER, DHCP_PORT).bytes;
const owners = new Map<number, Machine>();
const active = new Set<Machine>();
let retries = 0;

function bind(fd: number, address: string, port = 0): void {
  const { bytes } = new Sockaddr().set(address, port);
  check(libc().bind(fd, bytes, bytes.length), `bind to ${address}`);
}

class Machine {
  readonly host;
  heardAt = performance.now();
  step: Exchange | Client | HttpGet;

  constructor(number: number) {
    this.host = plannedHost(number);
    this.step = new Exchange(number, number, RACKS.relays[0]);
  }

  prompt(): void {
    this.heardAt = performance.now();
    if (!(this.step instanceof Exchange)) return this.step.prompt();
    const bytes = this.step.packet();
    libc().sendto(relay, bytes, BigInt(bytes.length), 0, server, server.length);
  }

  onDhcp(bytes: Uint8Array): void {
    const { step } = this;
    if (!(step instanceof Exchange) || !step.take(decodeDhcp(bytes))) return;
    if (step.file === undefined) return this.prompt();
    const options = { host: SERVER, port: 69, name: step.file, expected: loader, ...TFTP };
    this.#begin(new Client(options, readRequest(options)));
  }

  onReadable(): void {
    const step = this.step as Client | HttpGet;
    this.heardAt = performance.now();
    if (step instanceof Client) {
      step.read(inbox);
      if (step.failure) throw new Error(step.failure);
    } else step.read(scratch);
    if (!step.done) return;
    epoll.remove(step.fd);
    owners.delete(step.fd);
    libc().close(step.fd);
    const script = `http://${SERVER}/boot/${this.host.mac}`;
    if (step instanceof Client) return this.#begin(new HttpGet(new URL(script)));
    if (step.expected) return void active.delete(this);
    const url = /^kernel .*?(http:\S+)/m.exec(step.text)?.[1];
    if (!url) throw new Error(`its script names no kernel:\n${step.text}`);
    this.#begin(new HttpGet(new URL(url), kernel));
  }

  #begin(step: Client | HttpGet): void {
    this.step = step;
    bind(step.fd, this.host.ip);
    owners.set(step.fd, this);
    if (step instanceof HttpGet) step.connect();
    epoll.add(step.fd);
    this.prompt();
  }
}

function readRelay(machines: readonly Machine[]): void {
  for (let length; (length = libc().recvfrom(relay, scratch, 1500n, 0, null, null)) >= 0;) {
    const bytes = scratch.slice(0, length);
    machines[new DataView(bytes.buffer).getUint32(4)].onDhcp(bytes);
  }
}

bind(relay, RACKS.relays[0], DHCP_PORT);
setBufferSize(relay, SO.RCVBUF, 4 << 20);
epoll.add(relay);
const machines = Array.from({ length: count }, (_, number) => new Machine(number));
console.error("ready");
Deno.stdin.readSync(new Uint8Array(64));

const started = performance.now();
const cpuBefore = process.cpuUsage();
for (const machine of machines) {
  active.add(machine);
  machine.prompt();
}
for (let checkedAt = started; active.size > 0;) {
  const ready = epoll.wait(10);
  for (let n = 0; n < ready; n++) {
    const machine = owners.get(epoll.ready(n));
    try {
      if (epoll.ready(n) === relay) readRelay(machines);
      else machine?.onReadable();
    } catch (error) {
      throw new Error(`${machine?.host.name ?? "DHCP"}: ${messageOf(error)}`);
    }
  }
  const now = performance.now();
  if (now - checkedAt < 10) continue;
  checkedAt = now;
  if (now - started > LIMIT_MS) throw new Error(`${active.size} machines had not booted after ${LIMIT_MS / 1000} s`);
  for (const machine of active) {
    if (machine.step instanceof HttpGet) machine.step.prompt();
    else if (now - machine.heardAt > RETRY_MS && ++retries) machine.prompt();
  }
}
const ms = performance.now() - started;
const { user, system } = process.cpuUsage(cpuBefore);
console.log(
  JSON.stringify({ seconds: ms / 1000, retries, generatorIdle: Math.max(0, 1 - (user + system) / 1000 / ms) }),
);
