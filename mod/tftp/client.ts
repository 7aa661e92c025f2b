import type { Content } from "../content/content.ts";
import { printable } from "../text/printable.ts";
import { Alarm } from "./alarm.ts";
import { ClientSocket, findServer, type Peer, type Trace } from "./client_socket.ts";
import { BLOCK_SIZE, decodePacket, encodeError, encodePacket, HEADER, numberOf, numberOption } from "./codec.ts";
import { OPCODE, opcodeOf, type Options, TFTP_ERROR } from "./codec.ts";
import { Receiver, type Sink } from "./receiver.ts";
import { Sender } from "./sender.ts";
import { describeError, type Session, type Terms, TftpError, type Wire } from "./session.ts";

export interface TftpClientOptions {
  readonly host: string;
  /** Default 69. */
  readonly port?: number;
  readonly name: string;
  readonly netascii?: boolean;
  /** These four options are requested when they are set. With none, the request is plain RFC 1350. */
  readonly blockSize?: number;
  readonly window?: number;
  readonly serverTimeoutSeconds?: number;
  readonly exchangeSize?: boolean;
  /** Silence before a packet is sent again. Default 1000. */
  readonly timeoutMs?: number;
  /** Default 5. */
  readonly retries?: number;
  readonly signal?: AbortSignal;
  readonly onPacket?: Trace;
  readonly onProgress?: (bytes: number, size: number | undefined) => void;
}

export interface TftpResult {
  /** The bytes on the wire. In netascii that can be more than the file's size. */
  readonly bytes: number;
  readonly blockSize: number;
  readonly window: number;
}

/** Reads a file into `sink`, and aborts the sink on any failure. A server's refusal is a {@link TftpError}. */
export async function tftpGet(options: TftpClientOptions, sink: Sink): Promise<TftpResult> {
  let received = 0;
  try {
    return await transfer(options, undefined, (terms, wire, size) =>
      new Receiver(
        {
          write(bytes): void {
            received += bytes.length;
            sink.write(bytes);
          },
          commit(): void | Promise<void> {
            if (size && !terms.netascii && size !== received) {
              throw new Error(`the server announced ${size} bytes and sent ${received}`);
            }
            return sink.commit();
          },
          abort(): void {},
        },
        terms,
        wire,
      ));
  } catch (error) {
    sink.abort();
    throw error;
  }
}

export function tftpPut(options: TftpClientOptions, content: Content): Promise<TftpResult> {
  return transfer(options, content.size, (terms, wire) => new Sender(content, terms, wire));
}

type Create = (terms: Terms, wire: Wire, size: number | undefined) => Session;

async function transfer(
  options: TftpClientOptions,
  uploadSize: number | undefined,
  create: Create,
): Promise<TftpResult> {
  const server = await findServer(options.host, options.port ?? 69);
  options.signal?.throwIfAborted();
  return new Conversation(options, server, uploadSize, create).run();
}

class Conversation {
  readonly #result = Promise.withResolvers<TftpResult>();
  readonly #alarm = new Alarm((now) => this.#onSilence(now));
  readonly #asked = new Map<string, string>();
  readonly #request: Uint8Array;
  readonly #socket: ClientSocket;
  readonly #patience: Pick<Terms, "timeoutMs" | "retries">;
  #requests = 0;
  #active: { session: Session; terms: Terms; peer: Peer; size: number | undefined } | undefined;

  constructor(
    readonly options: TftpClientOptions,
    readonly server: Peer,
    readonly uploadSize: number | undefined,
    readonly create: Create,
  ) {
    const { blockSize, window, serverTimeoutSeconds, exchangeSize, netascii, timeoutMs = 1000, retries = 5 } = options;
    const tsize = exchangeSize && !netascii ? uploadSize ?? 0 : undefined;
    const wishes = { tsize, blksize: blockSize, windowsize: window, timeout: serverTimeoutSeconds };
    for (const [name, value] of Object.entries(wishes)) if (value !== undefined) this.#asked.set(name, `${value}`);
    this.#patience = { timeoutMs, retries };
    this.#request = encodePacket({
      type: uploadSize === undefined ? "read" : "write",
      name: new TextEncoder().encode(options.name),
      mode: netascii ? "netascii" : "octet",
      options: this.#asked,
    });
    this.#socket = new ClientSocket(server, this.#result.reject, options.onPacket);
  }

  async run(): Promise<TftpResult> {
    const { signal } = this.options;
    const interrupt = (): void => {
      if (!this.#active) return this.#result.reject(new Error("interrupted"));
      this.#active.session.end({ outcome: "aborted", reason: "interrupted" }, "interrupted");
      this.#follow();
    };
    signal?.addEventListener("abort", interrupt);
    this.#socket.listen((bytes, from) => this.#onPacket(bytes, from));
    this.#onSilence(performance.now());
    try {
      return await this.#result.promise;
    } finally {
      signal?.removeEventListener("abort", interrupt);
      this.#active?.session.end({ outcome: "failed", reason: "the transfer was given up" });
      this.#alarm.clear();
      await this.#socket.close();
    }
  }

  #onSilence(now: number): void {
    if (this.#active) {
      this.#active.session.expire(now);
      this.#follow();
    } else if (this.#requests++ > this.#patience.retries) {
      this.#result.reject(new Error(`timed out: no answer from ${this.server.hostname} port ${this.server.port}`));
    } else {
      this.#socket.send(this.#request, this.server);
      this.#alarm.set(now + this.#patience.timeoutMs);
    }
  }

  #onPacket(bytes: Uint8Array, from: Peer): void {
    const opcode = opcodeOf(bytes);
    // The first answer may come from any address: a server with several need not use the one that was asked.
    const peer = this.#active?.peer ?? from;
    if (bytes.length < HEADER && opcode !== OPCODE.oack) return;
    if (from.hostname !== peer.hostname || from.port !== peer.port) {
      if (opcode !== OPCODE.error) this.#socket.send(encodeError(TFTP_ERROR.unknownTransfer, "unknown transfer"), from);
    } else if (opcode === OPCODE.error) {
      throw new TftpError(numberOf(bytes), `the server answered with ${describeError(bytes)}`);
    } else if (this.#active) {
      this.#active.session.receive(bytes, bytes.length, performance.now());
      this.#follow();
    } else this.#begin(bytes, from);
  }

  #begin(bytes: Uint8Array, peer: Peer): void {
    const opcode = opcodeOf(bytes);
    const [plainOpcode, plainNumber] = this.uploadSize === undefined ? [OPCODE.data, 1] : [OPCODE.ack, 0];
    if (opcode !== OPCODE.oack && (opcode !== plainOpcode || numberOf(bytes) !== plainNumber)) return;
    const packet = decodePacket(bytes);
    const granted: Options = packet.type === "oack" ? packet.options : new Map();
    const fault = faultIn(granted, this.#asked);
    if (fault) {
      this.#socket.send(encodeError(TFTP_ERROR.badOption, fault), peer);
      throw new Error(`the server's options are unusable: ${printable(fault)}`);
    }
    const terms: Terms = {
      blockSize: numberOption(granted, "blksize", 0) ?? BLOCK_SIZE.standard,
      window: numberOption(granted, "windowsize", 0) ?? 1,
      netascii: this.options.netascii ?? false,
      timeoutAgreed: true,
      ...this.#patience,
    };
    const size = this.uploadSize ?? numberOption(granted, "tsize", 0);
    const session = this.create(terms, {
      send: (packets, stride) => {
        for (let at = 0; at < packets.length; at += stride) this.#socket.send(packets.subarray(at, at + stride), peer);
      },
    }, size);
    this.#active = { session, terms, peer, size };
    session.acknowledged = true;
    session.onChange = () => this.#follow();
    if (packet.type === "data") session.receive(bytes, bytes.length, performance.now());
    else session.start(performance.now());
    this.#follow();
  }

  #follow(): void {
    const { session: { ending, sent, deadline }, terms: { blockSize, window }, size } = this.#active!;
    this.options.onProgress?.(sent, size);
    if (!ending) this.#alarm.set(deadline);
    else if (ending.outcome === "done") this.#result.resolve({ bytes: sent, blockSize, window });
    else this.#result.reject(new Error(ending.reason));
  }
}

/** Why the server's options are invalid, if they are. It may only omit an option or lower a size. */
function faultIn(granted: Options, asked: Options): string | undefined {
  for (const [name, text] of granted) {
    if (!asked.has(name)) return `${name} was not asked for`;
    const value = numberOption(granted, name, name === "blksize" ? BLOCK_SIZE.min : name === "tsize" ? 0 : 1);
    if (value === undefined || (name !== "tsize" && value > Number(asked.get(name)))) {
      return `${name}=${text} does not answer ${name}=${asked.get(name)}`;
    }
  }
}
