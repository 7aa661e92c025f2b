import { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import { Duplex } from "node:stream";
import { rest } from "../collections/turns.ts";
import { type BufferPool, RECORD, SEALED_RECORD } from "./buffer_pool.ts";
import { TlsError } from "./libssl.ts";
import type { Session } from "./session.ts";
import type { Peer, SecureStream } from "./types.ts";

type Callback = (error?: Error | null) => void;

// Our own writes wait for the socket, so only TLS replies to a peer that keeps sending and never reads can reach this.
const MAX_BACKLOG = 1 << 20;

/** The plaintext side of an established session. It owns the session and the socket. */
export class SessionStream extends Duplex implements SecureStream {
  readonly encrypted = true;
  readonly protocol: string;
  readonly cipher: string;
  readonly remoteAddress: string | undefined;
  readonly remotePort: number | undefined;
  readonly localAddress: string | undefined;
  readonly localPort: number | undefined;
  /** Plaintext bytes, counted as they are encrypted. */
  bytesWritten = 0;
  readonly #socket: Socket;
  readonly #session: Session;
  readonly #pool: BufferPool;
  #loan: Uint8Array | undefined;
  #inputEnded = false;

  constructor(socket: Socket, peer: Peer, session: Session, pool: BufferPool) {
    super({ allowHalfOpen: true });
    this.#socket = socket;
    this.#session = session;
    this.#pool = pool;
    this.protocol = session.protocol;
    this.cipher = session.cipher;
    this.remoteAddress = peer.remoteAddress;
    this.remotePort = peer.remotePort;
    this.localAddress = peer.localAddress;
    this.localPort = peer.localPort;
    socket.on("data", (bytes: Uint8Array) => this.decrypt(bytes));
    // Firmware often closes without close_notify. That is allowed, because HTTP detects a truncated request itself.
    socket.on("end", () => this.#endInput());
    socket.on("timeout", () => this.emit("timeout"));
    socket.on("error", (error) => this.destroy(error));
    socket.on("close", () => this.destroy());
  }

  /** Passes on all that can be decrypted, including what arrived along with the end of the handshake. */
  decrypt(received?: Uint8Array): void {
    if (this.destroyed || this.#inputEnded) return;
    const plain: Buffer[] = [];
    let count: number | null;
    try {
      if (received) this.#session.receive(received);
      const { scratch } = this.#pool;
      while ((count = this.#session.read(scratch))) plain.push(Buffer.from(scratch.subarray(0, count)));
      this.#flush();
    } catch (error) {
      this.destroy(error as Error);
      return;
    }
    for (const bytes of plain) if (!this.destroyed && !this.push(bytes)) this.#socket.pause();
    if (count === null) this.#endInput();
  }

  setTimeout(milliseconds: number, listener?: () => void): this {
    this.#socket.setTimeout(milliseconds);
    if (listener) this[milliseconds === 0 ? "off" : "once"]("timeout", listener);
    return this;
  }

  setNoDelay(noDelay?: boolean): this {
    this.#socket.setNoDelay(noDelay);
    return this;
  }

  setKeepAlive(enable?: boolean, delay?: number): this {
    this.#socket.setKeepAlive(enable, delay);
    return this;
  }

  /** How `node:http` closes a connection after its last response. */
  destroySoon(): void {
    if (this.writable) this.end();
    if (this.writableFinished) this.destroy();
    else this.once("finish", () => this.destroy());
  }

  override _read(): void {
    this.#socket.resume();
  }

  override _write(chunk: Uint8Array, _encoding: string, done: Callback): void {
    this.#send([chunk], done);
  }

  override _writev(writes: { chunk: Uint8Array }[], done: Callback): void {
    this.#send(writes.map(({ chunk }) => chunk), done);
  }

  override _final(done: Callback): void {
    this.#session.shutdown();
    this.#flush();
    this.#socket.end(() => done());
  }

  override _destroy(error: Error | null, done: Callback): void {
    this.#session.free();
    this.#socket.destroy();
    this.#endLoan(false);
    done(error);
  }

  /** Sends the chunks one buffer at a time, waiting for the socket to take each buffer before filling the next. */
  #send(chunks: Uint8Array[], done: Callback): void {
    const size = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
    if (size === 0) return done();
    const waiting = rest();
    if (waiting) waiting.then(() => this.#sendBuffer(chunks, size, done));
    else this.#sendBuffer(chunks, size, done);
  }

  #sendBuffer(chunks: Uint8Array[], size: number, done: Callback): void {
    if (this.destroyed) return done(new TlsError("the TLS connection is closed"));
    const buffer = this.#loan = this.#pool.take(size);
    let filled: number;
    try {
      filled = this.#seal(chunks, buffer);
    } catch (error) {
      return done(error as Error);
    }
    this.#socket.write(buffer.subarray(0, filled), (error) => {
      this.#endLoan(!error);
      if (error || this.destroyed) done(error ?? new TlsError("the TLS connection is closed"));
      else this.#send(chunks, done);
    });
  }

  /** Encrypts from the front of `chunks` until `buffer` is full. Going record by record keeps the copies in cache. */
  #seal(chunks: Uint8Array[], buffer: Uint8Array): number {
    let filled = 0;
    while (chunks.length > 0 && buffer.length - filled >= SEALED_RECORD) {
      const record = chunks[0].subarray(0, RECORD);
      if (record.length === chunks[0].length) chunks.shift();
      else chunks[0] = chunks[0].subarray(RECORD);
      if (record.length === 0) continue;
      this.#session.write(record);
      this.bytesWritten += record.length;
      filled += this.#session.drainInto(buffer.subarray(filled));
    }
    return filled;
  }

  #endLoan(reusable: boolean): void {
    if (this.#loan) this.#pool.give(this.#loan, reusable);
    this.#loan = undefined;
  }

  /** Sends pending TLS protocol messages, such as alerts. */
  #flush(): void {
    const bytes = this.#session.drain();
    if (!bytes || !this.#socket.writable) return;
    if (this.#socket.writableLength > MAX_BACKLOG) this.destroy(new TlsError("the peer does not read our replies"));
    else this.#socket.write(bytes);
  }

  #endInput(): void {
    if (this.#inputEnded || this.destroyed) return;
    this.#inputEnded = true;
    this.push(null);
  }
}
