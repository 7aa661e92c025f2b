import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { cpSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { labTest } from "../support/mod.ts";
import { get, macOf, Relay, urlsIn } from "./clients.ts";

export const CLIENT = "192.0.2.9";
export const SEED = Deno.env.get("SEED") ?? "1";
export const FAKETIME = `/usr/lib/${Deno.build.arch}-linux-gnu/faketime/libfaketimeMT.so.1`;
export const NETWORK = { subnet: "192.0.2.0/24", pool: ["192.0.2.100", "192.0.2.200"], probe: false };
/** Behind the relay, and large enough for a load. */
export const WIDE = { subnet: "198.18.0.0/15", pool: ["198.18.16.1", "198.19.255.254"], probe: false };

export function profile(name) {
  return { type: "linux", kernel: "linux", args: [`is=${name}`, "done={{ urls.done }}"] };
}

/** Host 1 has a reserved address, 2 a pool address, and 3 and 4 an install to run first. */
export function smallFleet(more = {}) {
  const hosts = { n1: { ip: "192.0.2.11" }, n2: {}, n3: { ip: "192.0.2.13", install: "setup" } };
  hosts.n4 = { ip: "192.0.2.14", install: "setup" };
  Object.values(hosts).forEach((host, place) => Object.assign(host, { mac: macOf(place + 1), profile: "run" }));
  return { networks: { lab: NETWORK }, profiles: { run: profile("run"), setup: profile("setup") }, hosts, ...more };
}

/** A `labTest` whose own sockets are on a computer of the lab, at CLIENT. Its body gets `(lab, relay, t)`. */
export function faultTest(name, needs, body) {
  labTest(name, needs, async (lab, t) => {
    lab.client = await lab.addClient({ address: `${CLIENT}/24` });
    using _inside = enter(lab.client.namespace);
    using relay = new Relay(CLIENT);
    await body(lab, relay, t);
  });
}

/** Moves this thread into a network namespace. Each test file has a thread of its own. */
function enter({ name }) {
  const libc = Deno.dlopen("libc.so.6", {
    open: { parameters: ["buffer", "i32"], result: "i32" },
    setns: { parameters: ["i32", "i32"], result: "i32" },
    close: { parameters: ["i32"], result: "i32" },
  });
  const O_CLOEXEC = 0x80000;
  const open = (path) => libc.symbols.open(Buffer.from(`${path}\0`), O_CLOEXEC);
  const move = (fd) => {
    if (libc.symbols.setns(fd, 0) !== 0) throw new Error("cannot change the network namespace");
    libc.symbols.close(fd);
  };
  const home = open("/proc/thread-self/ns/net");
  move(open(`/run/netns/${name}`));
  return {
    [Symbol.dispose]() {
      move(home);
      libc.close();
    },
  };
}

/** Tries until `attempt` gives something, and gives that. */
export async function eventually(what, attempt, timeoutMs = 30_000) {
  for (const end = performance.now() + timeoutMs;; await sleep(50)) {
    // Give up only after an attempt that began past the deadline, in case this process was stalled.
    const isLast = performance.now() >= end;
    const result = await Promise.try(attempt).catch(() => undefined);
    if (result) return result;
    if (isLast) throw new Error(`waited in vain for ${what}`);
  }
}

/**
 * The reply to one DHCP message, or undefined if `service` reports an event for that MAC and sends nothing. Host 1 must
 * be declared, and no other message may be waiting for its reply.
 */
export async function replyIfAny(service, relay, server, type, mac, options) {
  const from = service.events.length;
  const reply = relay.ask(server, type, mac, { ...options, timeoutMs: 120_000 });
  await service.waitForEvent({ kind: "dhcp", mac }, 60_000, from);
  // A reply that was sent along with that event arrives before the reply to this.
  assert.ok(await relay.ask(server, "discover", macOf(1)), "a declared host went unanswered");
  relay.giveUp();
  return await reply;
}

export async function health(server) {
  const { status, text } = await get(CLIENT, `http://${server}/healthz`);
  return { ...JSON.parse(text), code: status };
}

/** Goes as far as the script, as iPXE would. Gives the address, the profile's name and its URLs, as far as it got. */
export async function startBoot(relay, server, mac, options) {
  const ack = await relay.lease(server, mac, { boots: true, ...options });
  if (!ack?.file) return { ...ack };
  const { text } = await get(CLIENT, ack.file);
  return { ...ack, script: text, profile: / is=(\S+)/.exec(text)?.[1], ...urlsIn(text, ack.file) };
}

/** Runs a host's install from the first packet to `urls.done`. */
export async function install(relay, server, mac) {
  const { profile, kernel, done } = await startBoot(relay, server, mac);
  const statuses = [(await get(CLIENT, kernel)).status, (await get(CLIENT, done)).status];
  if (profile !== "setup" || statuses.join() !== "200,200") throw new Error(`${profile} gave ${statuses}`);
}

const CRATES = `${Deno.env.get("XDG_CACHE_HOME") ?? `${Deno.env.get("HOME")}/.cache`}/bootloom/cargo/bin`;
/** scripts/test puts it on the path, which matters under sudo. */
export const DENOKV = Deno.env.get("PATH").includes("bootloom/cargo/bin") ? "denokv" : `${CRATES}/denokv`;

/** A denokv server at 192.0.2.5, and the nodes that share it. */
export class Cluster {
  url = "http://192.0.2.5:4512";
  env = { DENO_KV_ACCESS_TOKEN: "a token for the lab only" };

  static async create(lab) {
    const cluster = Object.assign(new Cluster(), { lab, computer: await lab.addClient({ address: "192.0.2.5/24" }) });
    await cluster.startStore();
    return cluster;
  }

  async startStore(file = "store.sqlite") {
    const argv = [DENOKV, "--sqlite-path", file, "serve", "--addr", "192.0.2.5:4512"];
    this.store = this.computer.spawn(argv, { env: this.env });
    await this.store.waitFor(/Listening on/i);
  }

  /** A further computer at 192.0.2.`last`, with a copy of the lab node's keys. */
  async addNode(last) {
    const node = await this.lab.addClient({ address: `192.0.2.${last}/24` });
    cpSync(`${this.lab.state}/keys`, `${node.state}/keys`, { recursive: true });
    return Object.assign(node, { address: `192.0.2.${last}` });
  }

  serve(node, fleet, args = [], env = {}) {
    return node.serve(fleet, ["--kv", this.url, ...args], { env: { ...this.env, ...env } });
  }

  /** Drops every packet between a node and the store, and gives the function that ends that. */
  async cutOff(node) {
    const rules = `table ip cut {
      chain leaving { type filter hook output priority 0; ip daddr 192.0.2.5 drop; }
      chain arriving { type filter hook input priority 0; ip saddr 192.0.2.5 drop; }
    }`;
    await node.run(["nft", "-f", node.write("cut.nft", rules)]);
    return () => node.run(["nft", "delete", "table", "ip", "cut"]);
  }
}

export function residentMegabytes({ pid }) {
  return Number(/VmRSS:\s+(\d+)/.exec(Deno.readTextFileSync(`/proc/${pid}/status`))[1]) / 1024;
}

export function descriptors({ pid }) {
  return [...Deno.readDirSync(`/proc/${pid}/fd`)].length;
}
