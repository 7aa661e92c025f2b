// A client that the tests drive packet by packet. It does not use our codec.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createCipheriv } from "node:crypto";
import { bytesContent } from "../../../mod/content/mod.ts";
import { startTftpServer } from "../../../mod/tftp/mod.ts";
import { until } from "../until.ts";

export const noise = (size) =>
  new Uint8Array(createCipheriv("aes-128-ctr", Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(size)));
export const latin1 = (text) => new Uint8Array(Buffer.from(text, "latin1"));

/** A server on loopback. A value in `files` is bytes, or a whole resolution. */
export function serve(files, options = {}) {
  const events = [];
  const requests = [];
  const server = startTftpServer({
    interface: "lo",
    port: 0,
    timeoutMs: 10_000,
    resolve(request) {
      requests.push(request);
      const file = files[request.name] ?? { error: 1, message: "no such file" };
      return file instanceof Uint8Array ? { content: bytesContent(file), context: "why" } : file;
    },
    onEvent: (event) => events.push(event),
    ...options,
  });
  const peers = [];
  return {
    server,
    events,
    requests,
    event: (n = 0) => until(() => events[n]),
    peer(address, host) {
      return peers[peers.push(new Peer(server.port, address, host)) - 1];
    },
    async [Symbol.asyncDispose]() {
      await server.close();
      for (const peer of peers) peer.close();
    },
  };
}

export class Peer {
  inbox = [];
  #wake = () => {};
  #closed = false;

  constructor(port, address = "127.0.0.1", hostname = "127.0.0.1") {
    this.server = this.to = { transport: "udp", hostname, port };
    this.socket = Deno.listenDatagram({ transport: "udp", hostname: address, port: 0 });
    (async () => {
      for (const buffer = new Uint8Array(65_536);;) {
        const [bytes, from] = await this.socket.receive(buffer);
        const [opcode, number] = [bytes[1], (bytes[2] << 8) | bytes[3]];
        const text = Buffer.from(bytes.subarray(opcode === 6 ? 2 : 4, 300)).toString("latin1").replaceAll("\0", " ");
        const line =
          { 3: `DATA ${number}`, 4: `ACK ${number}`, 5: `ERROR ${number} ${text}`, 6: `OACK ${text}` }[opcode];
        this.inbox.push({ line: line.trim(), data: bytes.slice(4), from });
        this.#wake();
      }
    })().catch(() => {});
  }

  send(bytes, to = this.to) {
    return this.socket.send(Uint8Array.from(bytes), to);
  }

  /** `options` reads "blksize 8 tsize 0". */
  request(name, options = "", { opcode = 1, mode = "octet" } = {}) {
    const fields = [name, mode, ...options.split(" ").filter(Boolean)];
    return this.send([0, opcode, ...latin1(fields.join("\0")), 0], this.server);
  }

  /** Repeats a request, as a client does that gets no answer, until `condition` holds. */
  requestUntil(condition, name, options) {
    return until(async () => condition() || void await this.request(name, options));
  }

  ack(block) {
    return this.send([0, 4, block >> 8, block]);
  }

  data(block, bytes) {
    return this.send([0, 3, block >> 8, block, ...bytes]);
  }

  async next() {
    if (this.inbox.length === 0) {
      let timer;
      await new Promise((resolve, reject) => {
        this.#wake = resolve;
        timer = setTimeout(() => reject(new Error("no packet came")), 8000);
      }).finally(() => clearTimeout(timer));
    }
    const packet = this.inbox.shift();
    this.to = packet.from;
    return packet;
  }

  async expect(...lines) {
    let packet;
    for (const line of lines) assert.equal((packet = await this.next()).line, line);
    return packet;
  }

  /** The rest of a download whose last ACK has been sent. */
  async drain({ blockSize = 512, window = 1, first = 1 } = {}) {
    const blocks = [];
    for (let block = first;; block++) {
      const { data } = await this.expect(`DATA ${block & 0xffff}`);
      if (blocks.push(data) % window === 0 || data.length < blockSize) await this.ack(block);
      if (data.length < blockSize) return new Uint8Array(Buffer.concat(blocks));
    }
  }

  close() {
    if (!this.#closed) this.socket.close();
    this.#closed = true;
  }
}
