import type { Socket } from "node:net";
import { turn } from "../collections/turns.ts";
import type { Identity } from "../pki/mod.ts";
import { messageOf } from "../text/printable.ts";
import { BufferPool } from "./buffer_pool.ts";
import { Context } from "./context.ts";
import { explainError } from "./failures.ts";
import { Handshake } from "./handshake.ts";
import type { Libssl } from "./libssl.ts";
import type { Session } from "./session.ts";
import { SessionStream } from "./stream.ts";
import { suiteWarnings, wantedSuites } from "./suites.ts";
import type { SecureStream, TlsOptions, TlsTerminator } from "./types.ts";

export class OpensslTerminator implements TlsTerminator {
  readonly warnings: string[];
  readonly #lib: Libssl;
  readonly #options: TlsOptions;
  readonly #allowRsa: boolean;
  readonly #pool = new BufferPool();
  readonly #pending = new Set<Handshake>();
  #context: Context | undefined;

  constructor(lib: Libssl, options: TlsOptions) {
    this.#lib = lib;
    this.#options = options;
    this.#allowRsa = options.allowRsaKeyExchange ?? true;
    this.#context = new Context(lib, options.identity, wantedSuites(this.#allowRsa));
    this.warnings = suiteWarnings(this.#context.suites, this.#allowRsa);
  }

  accept(socket: Socket, onSecure: (stream: SecureStream) => void): void {
    const handshake = new Handshake(socket, this.#pending, this.#options);
    if (!this.#context) return handshake.drop();
    let session: Session;
    try {
      session = this.#context.newSession();
    } catch (error) {
      return handshake.fail(messageOf(error));
    }
    let hasTurn = false;
    const onData = (bytes: Uint8Array): void => {
      const waiting = hasTurn ? undefined : turn();
      hasTurn = waiting !== undefined;
      if (waiting) {
        // The bytes wait in the socket, so that it does not report its end before they have been handled.
        socket.pause().unshift(bytes);
        return void waiting.then(() => socket.resume());
      }
      if (!this.#advance(handshake, session, socket, bytes) || !handshake.finish()) return;
      socket.off("data", onData);
      const stream = new SessionStream(socket, handshake.peer, session, this.#pool);
      onSecure(stream);
      stream.decrypt();
    };
    handshake.onAbandon = () => {
      socket.off("data", onData);
      session.free();
    };
    // The stream closes our side itself, because it must send close_notify first.
    socket.allowHalfOpen = true;
    socket.setNoDelay(true).on("data", onData).resume();
  }

  setIdentity(identity: Identity): void {
    if (!this.#context) return;
    const context = new Context(this.#lib, identity, wantedSuites(this.#allowRsa));
    this.#context.free();
    this.#context = context;
  }

  close(): void {
    for (const handshake of this.#pending) handshake.drop();
    this.#context?.free();
    this.#context = undefined;
  }

  /** True once the session is established. */
  #advance(handshake: Handshake, session: Session, socket: Socket, bytes: Uint8Array): boolean {
    if (handshake.progress === "silent") handshake.progress = "greeted";
    try {
      session.receive(bytes);
      const established = session.handshake();
      const reply = session.drain();
      if (reply) {
        handshake.progress = "answered";
        socket.write(reply);
      }
      return established;
    } catch (error) {
      handshake.fail(explainError(error, this.#allowRsa), session.drain());
      return false;
    }
  }
}
