/**
 * The code shared by `Sender` and `Receiver`. They open no sockets and read no clock: the engine passes in the time.
 */

import { printable } from "../text/printable.ts";
import { decodePacket, encodeError, TFTP_ERROR } from "./codec.ts";

/**
 * - `probe`: the client wanted only the size. It is routine, and nothing was delivered.
 * - `aborted`: by the client.
 * - `refused`: by the resolver or the upload hook, or because uploads are off.
 * - `limit`: refused, or dropped to make room.
 * - `stray`: a packet that belongs to no transfer.
 * - `failed`: on our side, as when the file changed or the server stopped.
 */
export type Outcome = "done" | "probe" | "aborted" | "timeout" | "refused" | "limit" | "malformed" | "stray" | "failed";

export interface Ending {
  readonly outcome: Outcome;
  /** One plain, printable line. */
  readonly reason: string;
}

/** What was agreed for one transfer. Plain data. */
export interface Terms {
  readonly blockSize: number;
  readonly window: number;
  readonly netascii: boolean;
  /** Silence before a packet is sent again. */
  readonly timeoutMs: number;
  /** The peer chose the time-out, so no back-off is applied to it. */
  readonly timeoutAgreed: boolean;
  readonly retries: number;
  /** The OACK that opens the transfer. */
  readonly oack?: Uint8Array;
  /** The OACK holds the file's size. */
  readonly oackHasSize?: boolean;
}

/** Sends packets of `size` bytes, stored back to back. `heard` means that they answer a packet from the peer. */
export interface Wire {
  send(packets: Uint8Array, size: number, heard: boolean): void;
}

/** Carries a TFTP error code, to or from a peer. */
export class TftpError extends Error {
  override name = "TftpError";
  constructor(readonly code: number, message: string) {
    super(message);
  }
}

// Few retries, so that a request with a forged source address cannot use us to amplify traffic.
const UNACKNOWLEDGED_RETRIES = 3;
const MAX_SILENCE_MS = 300_000;
/** A request that is repeated within this time of our reply probably crossed it on the network, and is ignored. */
const CROSSING_MS = 100;
/**
 * The waits between resends, as multiples of the time-out. atftp answers only the first duplicate of a block, and then
 * repeats its ACK after five seconds of silence. So the last wait is just over five seconds, and still under the six
 * that other clients allow.
 */
export const BACKOFF = [1, 1, 2, 5.25] as const;
/** Added to an agreed time-out, so that the client resends before we do: atftp quits if it gets a second OACK. */
const CLIENT_FIRST_MS = 250;

export abstract class Session {
  /** When `expire` must next be called. */
  deadline = Infinity;
  /** The bytes that have been acknowledged. */
  sent = 0;
  /** The peer has answered, so its address is real. */
  acknowledged = false;
  ending: Ending | undefined;
  /** How long after its end the session still answers a late packet. */
  lingerMs = 0;
  /** Set by the engine. Called when the session ends asynchronously, outside any call from the engine. */
  onChange: () => void = () => {};
  protected heardAt = 0;
  protected sentAt = 0;
  protected tries = 0;

  constructor(protected readonly terms: Terms, protected readonly wire: Wire) {}

  abstract start(now: number): void;
  abstract receive(bytes: Uint8Array, length: number, now: number): void;
  protected abstract resend(now: number): void;
  protected abstract describeSilence(): string;
  protected abstract release(): void;

  expire(now: number): void {
    if (this.ending) return;
    const { retries } = this.terms;
    const allowed = this.acknowledged ? retries : Math.min(retries, UNACKNOWLEDGED_RETRIES);
    if (this.tries++ < allowed && now - this.heardAt < MAX_SILENCE_MS) return this.resend(now);
    this.end({ outcome: "timeout", reason: `timed out: ${this.describeSilence()}` });
  }

  /**
   * Handles a repeat of the request. False when it needs a new transfer: this one is over, or the client has restarted.
   */
  repeat(now: number): boolean {
    if (this.ending) return false;
    if (this.acknowledged) return now - this.heardAt < this.terms.timeoutMs;
    if (now - this.sentAt >= CROSSING_MS) this.resend(now);
    return true;
  }

  /** Ends the transfer, and tells the peer `message` if there is one. */
  end(ending: Ending, message?: string, code: number = TFTP_ERROR.other): void {
    if (this.ending) return;
    if (message) this.say(encodeError(code, message));
    this.ending = ending;
    this.deadline = Infinity;
    this.release();
  }

  protected say(packet: Uint8Array, heard = false): void {
    this.wire.send(packet, packet.length, heard);
  }

  protected resendDelay(): number {
    const { timeoutMs, timeoutAgreed } = this.terms;
    if (timeoutAgreed) return timeoutMs + (this.acknowledged && this.tries === 0 ? 0 : CLIENT_FIRST_MS);
    return timeoutMs * BACKOFF[Math.min(this.tries, BACKOFF.length - 1)];
  }
}

/** An ERROR packet in words. */
export function describeError(bytes: Uint8Array): string {
  const packet = decodePacket(bytes);
  if (packet.type !== "error") throw new TypeError(`a packet of type ${packet.type} is not an error`);
  return `error ${packet.code}${packet.message && `: ${printable(packet.message)}`}`;
}
