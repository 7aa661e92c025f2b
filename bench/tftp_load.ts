/**
 * A TFTP load: many clients read one file at once and check every byte. It reads packets from the kernel in batches
 * (UDP_GRO and `recvmmsg`), so it needs little CPU with windows. In lock step it needs about as much as the server.
 *
 *   scripts/deno run -A bench/tftp_load.ts --host 127.0.0.1 --port 69 --name big.bin --file /srv/big.bin --window 4
 */

import process from "node:process";
import { parseArgs } from "node:util";
import { createUdp } from "../mod/socket/bind_udp.ts";
import { Epoll } from "../mod/socket/epoll.ts";
import { addressOf, check, LEVEL, libc, setBufferSize, setOption, SO } from "../mod/socket/libc.ts";
import { familyOf, Sockaddr } from "../mod/socket/sockaddr.ts";
import { BLOCK_SIZE, decodePacket, encodePacket, HEADER, numberOption, OPCODE } from "../mod/tftp/codec.ts";
import { describePacket } from "../mod/tftp/trace.ts";

export interface TftpLoadOptions {
  readonly host: string;
  readonly port: number;
  readonly name: string;
  /** What the file must hold. */
  readonly expected: Uint8Array;
  /** Default 32. */
  readonly clients?: number;
  /** Default 1468. */
  readonly blockSize?: number;
  /** Default 1, in which case no window option is sent. */
  readonly window?: number;
  /** Clients unfinished by then have failed. Default 60 s. */
  readonly limitMs?: number;
}

export interface TftpLoadResult {
  readonly clients: number;
  /** What the server granted. */
  readonly blockSize: number;
  readonly window: number;
  /** Checked bytes of the clients that finished. */
  readonly bytes: number;
  readonly seconds: number;
  readonly megabytesPerSecond: number;
  /** The share of the time in which this generator was idle. Near 0, the generator may be the bottleneck. */
  readonly idleShare: number;
  readonly retries: number;
  readonly failures: string[];
}

const UDP_GRO = 104;
const SLOTS = 16;
const SLOT_BYTES = 65_536;
const RETRY_MS = 1000;
// In 32-bit words.
const MMSGHDR = { size: 16, length: 14 } as const;

const SYMBOLS = {
  recvmmsg: { parameters: ["i32", "buffer", "u32", "i32", "pointer"], result: "i32" },
  memcmp: { parameters: ["usize", "usize", "usize"], result: "i32" },
} as const;

/** The buffers that one `recvmmsg` fills. */
export class Inbox implements Disposable {
  readonly bytes = new Uint8Array(SLOTS * SLOT_BYTES);
  readonly from = new Sockaddr();
  readonly #library = Deno.dlopen("libc.so.6", SYMBOLS);
  readonly #vectors = new BigUint64Array(new ArrayBuffer(SLOTS * 16));
  readonly #headers = new Uint32Array(new ArrayBuffer(SLOTS * MMSGHDR.size * 4));
  readonly #start = addressOf(this.bytes);
  readonly #expectedStart: bigint;

  constructor(readonly expected: Uint8Array) {
    this.#expectedStart = addressOf(expected);
    const words = new BigUint64Array(this.#headers.buffer);
    for (let slot = 0; slot < SLOTS; slot++) {
      this.#vectors.set([addressOf(this.bytes) + BigInt(slot * SLOT_BYTES), BigInt(SLOT_BYTES)], slot * 2);
      const vector = addressOf(this.#vectors) + BigInt(slot * 16);
      words.set([addressOf(this.from.bytes), 28n, vector, 1n], slot * MMSGHDR.size / 2);
    }
  }

  fill(fd: number, most: number): number {
    return this.#library.symbols.recvmmsg(fd, this.#headers, Math.min(most, SLOTS), 0, null);
  }

  /** For one packet from a known peer, `recv` is the cheaper call. */
  fillOne(fd: number): number {
    const length = libc().recvfrom(fd, this.bytes, BigInt(SLOT_BYTES), 0, null, null);
    this.#headers[MMSGHDR.length] = length;
    return length < 0 ? 0 : 1;
  }

  lengthOf(slot: number): number {
    return this.#headers[slot * MMSGHDR.size + MMSGHDR.length];
  }

  matches(at: number, position: number, length: number): boolean {
    if (length === 0) return true;
    const wanted = this.#expectedStart + BigInt(position);
    return this.#library.symbols.memcmp(this.#start + BigInt(at), wanted, BigInt(length)) === 0;
  }

  [Symbol.dispose](): void {
    this.#library.close();
  }
}

export class Client {
  readonly fd: number;
  blockSize: number = BLOCK_SIZE.standard;
  window = 1;
  done = false;
  failure: string | undefined;
  heardAt = 0;
  readonly #ack = new Uint8Array(new ArrayBuffer(HEADER));
  #connected = false;
  #received = 0;
  #sinceAck = 0;
  #complained = false;

  constructor(readonly options: TftpLoadOptions, readonly request: Uint8Array<ArrayBuffer>) {
    this.fd = createUdp(familyOf(options.host));
    setOption(this.fd, LEVEL.UDP, UDP_GRO, 1);
    setBufferSize(this.fd, SO.RCVBUF, 1 << 20);
    this.#ack[1] = OPCODE.ack;
  }

  prompt(): void {
    if (this.#connected) return this.#acknowledge();
    const to = new Sockaddr().set(this.options.host, this.options.port).bytes;
    check(libc().sendto(this.fd, this.request, BigInt(this.request.length), 0, to, to.length), "send a request");
  }

  read(inbox: Inbox): void {
    const count = this.#connected && this.window === 1 ? inbox.fillOne(this.fd) : inbox.fill(this.fd, this.window);
    if (count > 0 && !this.#connected) {
      check(libc().connect(this.fd, inbox.from.bytes, inbox.from.bytes.length), "connect");
      this.#connected = true;
    }
    for (let slot = 0; slot < count; slot++) {
      const end = slot * SLOT_BYTES + inbox.lengthOf(slot);
      // UDP_GRO hands over several blocks end to end.
      for (let at = slot * SLOT_BYTES; at < end && !this.done; at += HEADER + this.blockSize) {
        if (inbox.bytes[at + 1] === OPCODE.data) this.#onData(inbox, at, Math.min(end - at - HEADER, this.blockSize));
        else this.#onOther(inbox.bytes.subarray(at, end));
      }
    }
  }

  #onData(inbox: Inbox, at: number, length: number): void {
    if (((inbox.bytes[at + 2] << 8) | inbox.bytes[at + 3]) !== ((this.#received + 1) & 0xffff)) {
      if (!this.#complained) this.#acknowledge();
      this.#complained = true;
      return;
    }
    const position = this.#received++ * this.blockSize;
    const due = Math.min(this.blockSize, inbox.expected.length - position);
    if (length !== due || !inbox.matches(at + HEADER, position, length)) {
      return this.#fail(`block ${this.#received} holds the wrong bytes`);
    }
    this.#complained = false;
    this.done = length < this.blockSize;
    if (++this.#sinceAck === this.window || this.done) this.#acknowledge();
  }

  #onOther(bytes: Uint8Array): void {
    const packet = bytes[1] === OPCODE.oack ? decodePacket(bytes) : undefined;
    if (packet?.type !== "oack") return this.#fail(describePacket(bytes));
    this.blockSize = numberOption(packet.options, "blksize", BLOCK_SIZE.min) ?? BLOCK_SIZE.standard;
    this.window = numberOption(packet.options, "windowsize", 1) ?? 1;
    this.#acknowledge();
  }

  #acknowledge(): void {
    this.#sinceAck = 0;
    this.#ack[2] = this.#received >> 8;
    this.#ack[3] = this.#received;
    libc().sendto(this.fd, this.#ack, 4n, 0, null, 0);
  }

  #fail(reason: string): void {
    this.failure = reason;
    this.done = true;
  }
}

export function readRequest({ name, blockSize = 1468, window = 1 }: TftpLoadOptions): Uint8Array<ArrayBuffer> {
  const options = new Map([["blksize", `${blockSize}`]]);
  if (window > 1) options.set("windowsize", `${window}`);
  return encodePacket({ type: "read", name: new TextEncoder().encode(name), mode: "octet", options });
}

/** Blocks the thread until it is finished, so the server must be another process. */
export function runTftpLoad(options: TftpLoadOptions): TftpLoadResult {
  const { clients: count = 32, limitMs = 60_000 } = options;
  const request = readRequest(options);
  using inbox = new Inbox(options.expected);
  const clients = Array.from({ length: count }, () => new Client(options, request));
  try {
    const { seconds, idleShare, retries } = drive(clients, inbox, limitMs);
    const failures = clients.flatMap((client) => client.failure ?? (client.done ? [] : `unfinished in ${limitMs} ms`));
    const bytes = (count - failures.length) * options.expected.length;
    const granted = { blockSize: clients[0].blockSize, window: clients[0].window };
    const megabytesPerSecond = Math.round(bytes / seconds / 1e5) / 10;
    return { clients: count, ...granted, bytes, seconds, megabytesPerSecond, idleShare, retries, failures };
  } finally {
    for (const { fd } of clients) libc().close(fd);
  }
}

function drive(
  clients: Client[],
  inbox: Inbox,
  limitMs: number,
): Pick<TftpLoadResult, "seconds" | "idleShare" | "retries"> {
  const epoll = new Epoll();
  const active = new Map(clients.map((client) => [client.fd, client]));
  const started = performance.now();
  const cpuBefore = process.cpuUsage();
  let now = started;
  let retries = 0;
  try {
    for (const client of clients) {
      epoll.add(client.fd);
      client.heardAt = now;
      client.prompt();
    }
    for (let checkedAt = now; active.size > 0 && now - started < limitMs;) {
      const ready = epoll.wait(100);
      now = performance.now();
      for (let n = 0; n < ready; n++) {
        const client = active.get(epoll.ready(n))!;
        client.heardAt = now;
        client.read(inbox);
        if (client.done && active.delete(client.fd)) epoll.remove(client.fd);
      }
      if (now - checkedAt < 100) continue;
      checkedAt = now;
      for (const client of active.values()) {
        if (now - client.heardAt < RETRY_MS) continue;
        client.heardAt = now;
        client.prompt();
        retries++;
      }
    }
  } finally {
    epoll.close();
  }
  const ms = performance.now() - started;
  const { user, system } = process.cpuUsage(cpuBefore);
  const idleShare = Math.max(0, Math.round(100 - (user + system) / ms / 10)) / 100;
  return { seconds: Math.ceil(ms) / 1000, idleShare, retries };
}

if (import.meta.main) {
  const text = { type: "string" } as const;
  const { values } = parseArgs({
    args: Deno.args,
    options: { host: text, port: text, name: text, file: text, clients: text, block: text, window: text, limit: text },
  });
  const { host, name, file } = values;
  const [port, clients, blockSize, window, limit] = [
    values.port ?? 69,
    values.clients ?? 32,
    values.block ?? 1468,
    values.window ?? 1,
    values.limit ?? 60,
  ].map(Number);
  if (
    !host || !name || !file || ![port, clients, blockSize, window, limit].every((n) => Number.isInteger(n) && n > 0)
  ) {
    console.error("usage: --host ADDRESS --name REMOTE --file LOCAL_COPY");
    console.error("       [--port 69] [--clients 32] [--block 1468] [--window 1] [--limit SECONDS]");
    Deno.exit(2);
  }
  const expected = Deno.readFileSync(file);
  const result = runTftpLoad({ host, port, name, expected, clients, blockSize, window, limitMs: limit * 1000 });
  console.log(JSON.stringify(result));
  Deno.exit(result.failures.length ? 1 : 0);
}
