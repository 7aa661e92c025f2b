import { type Libssl, takeError, textAt, TlsError } from "./libssl.ts";

const WANT_READ = 2;
const CLOSED_BY_PEER = 6;

/** One connection's `SSL` object between two memory buffers. It does no I/O, and refuses all use after {@link free}. */
export class Session {
  readonly #lib: Libssl;
  readonly #incoming: Deno.PointerValue;
  readonly #outgoing: Deno.PointerValue;
  #ssl: Deno.PointerValue;

  constructor(lib: Libssl, context: Deno.PointerValue) {
    this.#lib = lib;
    this.#ssl = lib.SSL_new(context);
    this.#incoming = lib.BIO_new(lib.BIO_s_mem());
    this.#outgoing = lib.BIO_new(lib.BIO_s_mem());
    if (!this.#ssl || !this.#incoming || !this.#outgoing) {
      lib.SSL_free(this.#ssl);
      lib.BIO_free(this.#incoming);
      lib.BIO_free(this.#outgoing);
      throw takeError(lib, "cannot start a TLS session");
    }
    lib.SSL_set_bio(this.#ssl, this.#incoming, this.#outgoing);
  }

  get protocol(): string {
    return textAt(this.#lib.SSL_get_version(this.#live()));
  }

  get cipher(): string {
    return textAt(this.#lib.SSL_CIPHER_get_name(this.#lib.SSL_get_current_cipher(this.#live())));
  }

  /** Takes bytes from the peer. */
  receive(bytes: Uint8Array): void {
    this.#live();
    if (this.#lib.BIO_write(this.#incoming, bytes, bytes.length) < bytes.length) {
      throw takeError(this.#lib, "cannot buffer TLS input");
    }
  }

  /** Goes as far as the bytes received allow; true once the handshake is complete. */
  handshake(): boolean {
    const result = this.#lib.SSL_accept(this.#live());
    if (result > 0) return true;
    if (this.#lib.SSL_get_error(this.#ssl, result) === WANT_READ) return false;
    throw takeError(this.#lib, "the handshake failed");
  }

  /** The number of bytes decrypted: 0 when more input is needed, and null once the peer has sent close_notify. */
  read(into: Uint8Array): number | null {
    const count = this.#lib.SSL_read(this.#live(), into, into.length);
    if (count > 0) return count;
    const cause = this.#lib.SSL_get_error(this.#ssl, count);
    if (cause === WANT_READ) return 0;
    if (cause === CLOSED_BY_PEER) return null;
    throw takeError(this.#lib, "cannot read from the TLS connection");
  }

  write(bytes: Uint8Array): void {
    if (this.#lib.SSL_write(this.#live(), bytes, bytes.length) < bytes.length) {
      throw takeError(this.#lib, "cannot write to the TLS connection");
    }
  }

  /** Queues close_notify, so that the peer can tell a clean end from a broken connection. */
  shutdown(): void {
    this.#lib.SSL_shutdown(this.#live());
    this.#lib.ERR_clear_error();
  }

  /** Moves bytes for the peer into `into`, and returns their count. */
  drainInto(into: Uint8Array): number {
    this.#live();
    return Math.max(0, this.#lib.BIO_read(this.#outgoing, into, into.length));
  }

  /** All the bytes that wait for the peer, in a new buffer. */
  drain(): Uint8Array | undefined {
    this.#live();
    const size = Number(this.#lib.BIO_ctrl_pending(this.#outgoing));
    if (size === 0) return undefined;
    const bytes = new Uint8Array(size);
    this.drainInto(bytes);
    return bytes;
  }

  free(): void {
    this.#lib.SSL_free(this.#ssl);
    this.#ssl = null;
  }

  #live(): Deno.PointerObject {
    if (!this.#ssl) throw new TlsError("the TLS connection is closed");
    return this.#ssl;
  }
}
