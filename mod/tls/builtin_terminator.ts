import type { Socket } from "node:net";
import { createSecureContext, type SecureContext, TLSSocket } from "node:tls";
import type { Identity } from "../pki/mod.ts";
import { messageOf, printable } from "../text/printable.ts";
import { explainBuiltinError } from "./failures.ts";
import { Handshake } from "./handshake.ts";
import type { SecureStream, TlsOptions, TlsTerminator } from "./types.ts";

/** Deno's own TLS, for systems without OpenSSL 3. It has only ECDHE suites. */
export class BuiltinTerminator implements TlsTerminator {
  readonly #options: TlsOptions;
  readonly #pending = new Set<Handshake>();
  #context: SecureContext | undefined;

  constructor(readonly warnings: string[], options: TlsOptions) {
    this.#options = options;
    this.#context = contextFor(options.identity);
  }

  accept(socket: Socket, onSecure: (stream: SecureStream) => void): void {
    const handshake = new Handshake(socket, this.#pending, this.#options);
    if (!this.#context) return handshake.drop();
    // Deno's TLS does not report how far a handshake got.
    handshake.progress = "greeted";
    const secure = new TLSSocket(socket, { isServer: true, secureContext: this.#context });
    handshake.onAbandon = () => secure.destroy();
    // A socket that no tls.Server made reports handshake errors under this name.
    for (const event of ["error", "_tlsError"]) {
      secure.on(event, (error) => handshake.fail(explainBuiltinError(printable(messageOf(error)))));
    }
    secure.once("secure", () => {
      if (!handshake.finish()) return;
      const negotiated = { protocol: secure.getProtocol() ?? "", cipher: secure.getCipher()?.name ?? "" };
      onSecure(Object.assign(secure, negotiated) as SecureStream);
    });
  }

  setIdentity(identity: Identity): void {
    this.#context &&= contextFor(identity);
  }

  close(): void {
    for (const handshake of this.#pending) handshake.drop();
    this.#context = undefined;
  }
}

function contextFor({ cert, key }: Identity): SecureContext {
  return createSecureContext({ cert, key, minVersion: "TLSv1.2" });
}
