// Small DHCP, TFTP and HTTP clients for tests that need thousands of exchanges, or one that stops halfway. All but one
// bind their own address, so they fail rather than send from the wrong network namespace.
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import http from "node:http";
import https from "node:https";
import { decodeDhcp, encodeDhcp } from "../../../mod/dhcp/mod.ts";
import { formatIpv4, ipv4, ipv4Bytes } from "../../../mod/net/ipv4.ts";
import { macBytes } from "../../../mod/net/mac.ts";

const TYPES = { discover: 1, offer: 2, request: 3, ack: 5, nak: 6, release: 7 };

export const sha256 = (data) => createHash("sha256").update(data).digest("hex");

/** The `n`th MAC of a series. */
export function macOf(n, series = 2) {
  return Buffer.from([series, 0, n >> 24, n >> 16, n >> 8, n]).toString("hex").replace(/..(?!$)/g, "$&:");
}

/** Numbers from 0 up to 1, the same for the same seed. */
export function seeded(seed) {
  let count = 0;
  return () => createHash("sha256").update(`${seed} ${count++}`).digest().readUInt32BE() / 2 ** 32;
}

export function seededBytes(seed, size) {
  return Buffer.alloc(size, createHash("shake256", { outputLength: 65_521 }).update(String(seed)).digest());
}

/** Acts as a DHCP relay for any number of machines. `network` is an address in the network that they are on. */
export class Relay {
  #waiting = new Map();
  #xid = 1;
  #socket;

  constructor(address, { port = 67, serverPort = 67, network } = {}) {
    Object.assign(this, { address, serverPort, network });
    this.#socket = Deno.listenDatagram({ transport: "udp", hostname: address, port });
    (async () => {
      const buffer = new Uint8Array(1500);
      while (true) {
        const reply = decodeDhcp((await this.#socket.receive(buffer))[0].slice());
        this.#waiting.get(reply.xid)?.(reply);
      }
    })().catch(() => {});
  }

  /** Sends one message, without waiting for a reply. */
  async send(server, type, mac, { address, ciaddr, boots, xid = this.#xid++ } = {}) {
    const options = new Map([[53, Uint8Array.of(TYPES[type])]]);
    if (address) options.set(50, ipv4Bytes(ipv4(address)));
    if (type !== "discover") options.set(54, ipv4Bytes(ipv4(server)));
    if (boots) options.set(60, Buffer.from("PXEClient")).set(77, Buffer.from("iPXE")).set(93, Uint8Array.of(0, 7));
    if (this.network) options.set(118, ipv4Bytes(ipv4(this.network)));
    const { bytes } = encodeDhcp({
      ...{ op: 1, htype: 1, hops: 1, xid, secs: 0, flags: 0, yiaddr: 0, siaddr: 0, sname: "", file: "", options },
      ...{ ciaddr: ciaddr ? ipv4(ciaddr) : 0, giaddr: ipv4(this.address), chaddr: macBytes(mac) },
    });
    await this.#socket.send(bytes, { transport: "udp", hostname: server, port: this.serverPort });
  }

  /** The reply as `{ type, address, file, seconds }`, or undefined when none comes. */
  async ask(server, type, mac, { timeoutMs = 10_000, ...options } = {}) {
    const xid = this.#xid++;
    const { promise, resolve } = Promise.withResolvers();
    const timer = setTimeout(resolve, timeoutMs);
    this.#waiting.set(xid, resolve);
    const reply = await this.send(server, type, mac, { ...options, xid }).then(() => promise, () => undefined);
    clearTimeout(timer);
    this.#waiting.delete(xid);
    return reply && {
      type: Object.keys(TYPES).find((name) => TYPES[name] === reply.options.get(53)[0]),
      address: formatIpv4(reply.yiaddr),
      file: reply.file,
      seconds: reply.options.has(51) ? Buffer.from(reply.options.get(51)).readUInt32BE() : undefined,
    };
  }

  /** A whole exchange. Gives the ACK, or undefined. With `boots` the machine says that it is iPXE. */
  async lease(server, mac, options = {}) {
    const offer = await this.ask(server, "discover", mac, options);
    const reply = offer && await this.ask(server, "request", mac, { ...options, address: offer.address });
    return reply?.type === "ack" ? reply : undefined;
  }

  /** Stops waiting for the replies that are still due. */
  giveUp() {
    for (const resolve of this.#waiting.values()) resolve();
  }

  [Symbol.dispose]() {
    this.giveUp();
    this.#socket.close();
  }
}

/** Resolves with the response once its headers have come. Its body is not read until the caller reads it. */
export function open(from, url, options = {}) {
  return new Promise((resolve, reject) => {
    const settings = { localAddress: from, agent: false, headers: { "User-Agent": "iPXE/1.21" }, ...options };
    (url.startsWith("https") ? https : http).get(url, settings, resolve).on("error", reject);
  });
}

/** Rejects when the body ends short. */
async function bodyOf(response) {
  const body = Buffer.concat(await Array.fromAsync(response));
  if (body.length !== Number(response.headers["content-length"])) throw new Error("the body ended short");
  return body;
}

export async function get(from, url, options) {
  const response = await open(from, url, options);
  const body = await bodyOf(response);
  return { status: response.statusCode, body, text: body.length < 65_536 ? body.toString() : undefined };
}

/** Asks for a file and takes only its first bytes. Gives a function that reads the rest, and rejects if it is short. */
export async function startDownload(url, ca) {
  const { hostname, pathname, protocol, port } = new URL(url);
  const plain = await Deno.connect({ hostname, port: Number(port) || (protocol === "https:" ? 443 : 80) });
  const connection = protocol === "https:" ? await Deno.startTls(plain, { hostname, caCerts: [ca] }) : plain;
  await connection.write(Buffer.from(`GET ${pathname} HTTP/1.1\r\nHost: ${hostname}\r\nConnection: close\r\n\r\n`));
  const buffer = Buffer.alloc(4096);
  const start = buffer.subarray(0, await connection.read(buffer));
  return async () => {
    const whole = Buffer.concat([start, ...await Array.fromAsync(connection.readable).catch(() => [])]);
    const body = whole.subarray(whole.indexOf("\r\n\r\n") + 4);
    if (body.length !== Number(/Content-Length: (\d+)/.exec(start)[1])) throw new Error("the body ended short");
    return body;
  };
}

/** The URLs in an iPXE script for a profile whose arguments include `done={{ urls.done }}`. */
export function urlsIn(script, base) {
  const kernel = /^kernel (?:--name \S+ )?(\S+)/m.exec(script)?.[1];
  return { kernel: kernel && new URL(kernel, base).href, done: /done=(\S+)/.exec(script)?.[1] };
}

/** One TFTP transfer with a window of 1, which advances only when the test asks it to. */
export class TftpTransfer {
  #socket;
  #block = 0;
  parts = [];

  constructor(from, server, { port = 69, blockSize = 8192, timeoutMs = 5000 } = {}) {
    Object.assign(this, { blockSize, timeoutMs, peer: { transport: "udp", hostname: server, port } });
    this.#socket = Deno.listenDatagram({ transport: "udp", hostname: from, port: 0 });
  }

  /**
   * Repeats the request after a silence, as real clients do. The server ignores a repeat from a port that has just
   * abandoned a transfer.
   */
  async begin(name, opcode = 1) {
    const request = Buffer.from(`\0${String.fromCharCode(opcode)}${name}\0octet\0blksize\0${this.blockSize}\0`);
    const server = this.peer;
    const again = setInterval(() => this.#socket.send(request, server).catch(() => {}), 2000);
    await this.#exchange(request, 6).finally(() => clearInterval(again));
    return this;
  }

  /** Reads up to `count` blocks. Gives the file once it is whole. */
  async read(count = Infinity) {
    for (; count > 0; count--) {
      const data = await this.#exchange(header(4, this.#block), 3, ++this.#block);
      this.parts.push(data);
      if (data.length === this.blockSize) continue;
      await this.#socket.send(header(4, this.#block), this.peer);
      return Buffer.concat(this.parts);
    }
  }

  async write(name, bytes) {
    await this.begin(name, 2);
    for (let at = 0; at <= bytes.length; at += this.blockSize) {
      const packet = Buffer.concat([header(3, ++this.#block), bytes.subarray(at, at + this.blockSize)]);
      await this.#exchange(packet, 4, this.#block);
    }
  }

  async #exchange(packet, opcode, block) {
    const timer = setTimeout(() => this[Symbol.dispose](), this.timeoutMs);
    try {
      await this.#socket.send(packet, this.peer);
      while (true) {
        const [bytes, peer] = await this.#socket.receive(new Uint8Array(this.blockSize + 4));
        const reply = Buffer.from(bytes);
        if (reply[1] === 5) throw new Error(`TFTP error: ${reply.subarray(4, -1)}`);
        this.peer = peer;
        if (reply[1] === opcode && (block === undefined || reply.readUInt16BE(2) === block)) return reply.subarray(4);
      }
    } finally {
      clearTimeout(timer);
    }
  }

  [Symbol.dispose]() {
    try {
      this.#socket.close();
    } catch {
      // A time-out has closed it.
    }
  }
}

function header(opcode, block) {
  return Buffer.from([0, opcode, block >> 8, block]);
}
