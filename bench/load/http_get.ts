import { Buffer } from "node:buffer";
import { AF, check, errno, libc, NONBLOCK_CLOEXEC, systemError } from "../../mod/socket/libc.ts";
import { Sockaddr } from "../../mod/socket/sockaddr.ts";

const SOCK_STREAM = 1;
const EAGAIN = 11;
const MSG_NOSIGNAL = 0x4000;

/** One GET on a non-blocking socket, which unlike Deno's can be bound to a simulated machine's address. */
export class HttpGet {
  readonly fd: number = check(libc().socket(AF.INET, SOCK_STREAM | NONBLOCK_CLOEXEC, 0), "open a TCP socket");
  done = false;
  /** The body, collected only when there are no `expected` bytes to compare it with. */
  text = "";
  #isSent = false;
  #head = "";
  #length: number | undefined;
  #received = 0;

  constructor(readonly url: URL, readonly expected?: Uint8Array) {}

  connect(): void {
    const { bytes } = new Sockaddr().set(this.url.hostname, 80);
    libc().connect(this.fd, bytes, bytes.length);
  }

  /** Sends the request, once the connection is there. */
  prompt(): void {
    if (this.#isSent) return;
    const { pathname, host } = this.url;
    const bytes = new TextEncoder().encode(
      `GET ${pathname} HTTP/1.1\r\nHost: ${host}\r\nUser-Agent: iPXE/1.21.1\r\n\r\n`,
    );
    this.#isSent = libc().sendto(this.fd, bytes, BigInt(bytes.length), MSG_NOSIGNAL, null, 0) > 0;
    if (!this.#isSent) this.#assertOnlyEarly();
  }

  /** Throws on any failure. */
  read(scratch: Uint8Array<ArrayBuffer>): void {
    const length = libc().recvfrom(this.fd, scratch, BigInt(scratch.length), 0, null, null);
    if (length < 0) return this.#assertOnlyEarly();
    if (length === 0) throw new Error(`${this.url} ended after ${this.#received} bytes`);
    const chunk = Buffer.from(scratch.buffer, 0, length);
    const body = this.#length === undefined ? this.#afterHead(chunk) : chunk;
    const end = this.#received + body.length;
    if (!this.expected) this.text += body.toString();
    else if (!body.equals(this.expected.subarray(this.#received, end))) throw new Error(`${this.url}: wrong bytes`);
    this.#received = end;
    this.done = end === this.#length;
  }

  #afterHead(chunk: Buffer): Buffer {
    const before = this.#head.length;
    this.#head += chunk.toString("latin1", 0, 4096);
    const end = this.#head.indexOf("\r\n\r\n");
    if (end < 0) return chunk.subarray(0, 0);
    const head = this.#head.slice(0, end);
    this.#length = Number(/^content-length: *(\d+)/im.exec(head)?.[1]);
    if (!head.startsWith("HTTP/1.1 200") || this.#length !== (this.expected?.length ?? this.#length)) {
      throw new Error(`${this.url} answered:\n${head}`);
    }
    return chunk.subarray(end + 4 - before);
  }

  #assertOnlyEarly(): void {
    const code = errno();
    if (code !== EAGAIN) throw systemError(`fetch ${this.url}`, code);
  }
}
