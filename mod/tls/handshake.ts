import type { Socket } from "node:net";
import { explainClose, explainTimeout, type Progress } from "./failures.ts";
import type { Peer, TlsOptions } from "./types.ts";

// Firmware in an emulator can need many seconds for one DHE exchange.
const TIMEOUT_MS = 30_000;
const ALERT_GRACE_MS = 1000;

/** Watches one handshake, so that it ends exactly once: secure, failed with a reason, or dropped. */
export class Handshake {
  readonly peer: Peer;
  progress: Progress = "silent";
  /** Frees what the handshake holds, if it does not become secure. */
  onAbandon: () => void = () => {};
  readonly #socket: Socket;
  readonly #pending: Set<Handshake>;
  readonly #options: TlsOptions;
  readonly #timer: ReturnType<typeof setTimeout>;

  /** It stays in `pending` until it ends. */
  constructor(socket: Socket, pending: Set<Handshake>, options: TlsOptions) {
    const { remoteAddress, remotePort, localAddress, localPort } = socket;
    this.peer = { remoteAddress, remotePort, localAddress, localPort };
    this.#socket = socket;
    this.#pending = pending.add(this);
    this.#options = options;
    const limit = options.handshakeTimeoutMs ?? TIMEOUT_MS;
    this.#timer = setTimeout(() => this.fail(explainTimeout(limit)), limit);
    for (const event of ["end", "error", "close"]) socket.on(event, () => this.fail(explainClose(this.progress)));
  }

  /** False if the handshake had ended already. */
  finish(): boolean {
    clearTimeout(this.#timer);
    return this.#pending.delete(this);
  }

  fail(reason: string, alert?: Uint8Array): void {
    if (!this.finish()) return;
    this.onAbandon();
    if (alert) {
      const timer = setTimeout(() => this.#socket.destroy(), ALERT_GRACE_MS);
      this.#socket.once("close", () => clearTimeout(timer)).write(alert, () => this.#socket.destroy());
    } else this.#socket.destroy();
    this.#options.onHandshakeFailure?.(this.peer, reason);
  }

  drop(): void {
    if (!this.finish()) return;
    this.onAbandon();
    this.#socket.destroy();
  }
}
