import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { Identity } from "../pki/mod.ts";

export interface Peer {
  readonly remoteAddress: string | undefined;
  readonly remotePort: number | undefined;
  readonly localAddress: string | undefined;
  readonly localPort: number | undefined;
}

/** A decrypted connection, fit for `server.emit("connection", stream)` of `node:http`. */
export interface SecureStream extends Duplex, Peer {
  readonly encrypted: true;
  /** `TLSv1.2` or `TLSv1.3`. */
  readonly protocol: string;
  /** Such as `ECDHE-RSA-AES128-GCM-SHA256`. */
  readonly cipher: string;
  setTimeout(milliseconds: number, listener?: () => void): this;
}

export interface TlsOptions {
  readonly identity: Identity;
  /** RSA key exchange has no forward secrecy, but is all that some firmware can do. True by default. */
  readonly allowRsaKeyExchange?: boolean;
  /** Called once for each connection that never became secure. The socket is closed already, or about to be. */
  readonly onHandshakeFailure?: (peer: Peer, reason: string) => void;
  readonly handshakeTimeoutMs?: number;
  /** The name or path of OpenSSL 3's library. */
  readonly library?: string;
}

export interface TlsTerminator {
  /** Warnings to show at start, about the machines that cannot connect with this TLS library. */
  readonly warnings: readonly string[];
  /** Takes over a new connection, including its errors and its closing. */
  accept(socket: Socket, onSecure: (stream: SecureStream) => void): void;
  /** Applies to later connections. If it throws, the old identity stays. */
  setIdentity(identity: Identity): void;
  /** Drops unfinished handshakes and refuses new ones. Secure streams carry on. */
  close(): void;
}
