import { messageOf, printable } from "../text/printable.ts";
import { encodePacket, HEADER, numberOf, OPCODE, opcodeOf, TFTP_ERROR } from "./codec.ts";
import { NetasciiDecoder } from "./netascii.ts";
import { describeError, Session, type Terms, TftpError, type Wire } from "./session.ts";

/** Where a received file goes. A {@link TftpError} thrown here reaches the peer with its code and message. */
export interface Sink {
  /** The bytes are valid only during the call. */
  write(bytes: Uint8Array): void;
  /** Given while too much is unwritten. The next window is not asked for until it resolves, and it never rejects. */
  readonly backlog?: Promise<void>;
  /** Makes the file visible and durable. The last block is acknowledged only after this. */
  commit(): void | Promise<void>;
  /** Discards what was written. It is called unless `commit` succeeded, and never while `commit` is running. */
  abort(): void;
}

/** Out-of-order blocks that arrive within this time get only one ACK. */
const OUT_OF_ORDER_ACK_MS = 10;
const LINGER_MS = 6000;

/**
 * Receives a file, for an upload and for the client's `get`. It starts by sending the OACK if there is one, or ACK 0.
 */
export class Receiver extends Session {
  readonly #sink: Sink;
  readonly #text: NetasciiDecoder | undefined;
  #received = 0;
  #unacknowledged = 0;
  #complainedAt = -Infinity;
  #committing = false;
  #isHeldBack = false;

  constructor(sink: Sink, terms: Terms, wire: Wire) {
    super(terms, wire);
    this.#sink = sink;
    this.#text = terms.netascii ? new NetasciiDecoder() : undefined;
  }

  start(now: number): void {
    this.heardAt = now;
    this.resend(now);
  }

  receive(bytes: Uint8Array, length: number, now: number): void {
    if (length < HEADER) return;
    const opcode = opcodeOf(bytes);
    if (this.ending || this.#committing) {
      // Our last ACK was lost.
      if (this.ending?.outcome === "done" && opcode === OPCODE.data) this.#acknowledge();
    } else if (opcode === OPCODE.error) {
      const reason = `aborted by the client with ${describeError(bytes.subarray(0, length))}`;
      this.end({ outcome: "aborted", reason });
    } else if (this.#isHeldBack) return;
    else if (opcode === OPCODE.data && numberOf(bytes) === ((this.#received + 1) & 0xffff)) {
      this.#accept(bytes.subarray(HEADER, length), now);
    } else if ((opcode === OPCODE.data || opcode === OPCODE.oack) && now - this.#complainedAt >= OUT_OF_ORDER_ACK_MS) {
      this.#complainedAt = now;
      this.#acknowledge();
    }
  }

  override repeat(now: number): boolean {
    return this.#committing || super.repeat(now);
  }

  /** A commit cannot be cancelled, so once it has begun, its result decides how the transfer ends. */
  override end(...args: Parameters<Session["end"]>): void {
    if (!this.#committing) super.end(...args);
  }

  protected resend(now: number): void {
    this.sentAt = now;
    this.deadline = now + this.resendDelay();
    if (this.terms.oack && !this.acknowledged) this.say(this.terms.oack);
    else if (!this.#isHeldBack) this.#acknowledge();
  }

  protected describeSilence(): string {
    return this.#isHeldBack ? "the disk does not answer" : `block ${this.#received + 1} never came`;
  }

  protected release(): void {
    if (this.ending?.outcome !== "done") this.#sink.abort();
  }

  #accept(data: Uint8Array, now: number): void {
    const { blockSize, window } = this.terms;
    if (data.length > blockSize) {
      const reason = `a block of ${data.length} bytes is larger than the ${blockSize} agreed`;
      return this.end({ outcome: "malformed", reason }, reason, TFTP_ERROR.illegalOperation);
    }
    const last = data.length < blockSize;
    try {
      this.#sink.write(this.#text?.decode(data, last) ?? data);
    } catch (error) {
      return this.#fail(error);
    }
    this.#received++;
    this.sent += data.length;
    this.acknowledged = true;
    this.heardAt = now;
    this.tries = 0;
    this.#complainedAt = -Infinity;
    this.deadline = last ? Infinity : now + this.resendDelay();
    if (last) this.#commit();
    else if (++this.#unacknowledged >= window) this.#askForMore();
  }

  #askForMore(): void {
    const { backlog } = this.#sink;
    if (!backlog) return this.#acknowledge();
    this.#isHeldBack = true;
    backlog.then(() => {
      this.#isHeldBack = false;
      if (!this.ending) this.#acknowledge();
    });
  }

  async #commit(): Promise<void> {
    this.#committing = true;
    try {
      await this.#sink.commit();
      this.#committing = false;
      this.#acknowledge();
      this.lingerMs = LINGER_MS;
      this.end({ outcome: "done", reason: "received" });
    } catch (error) {
      this.#committing = false;
      this.#fail(error);
    }
    this.onChange();
  }

  #acknowledge(): void {
    this.#unacknowledged = 0;
    this.say(encodePacket({ type: "ack", block: this.#received & 0xffff }), this.acknowledged);
  }

  #fail(error: unknown): void {
    const reason = printable(messageOf(error));
    if (error instanceof TftpError) this.end({ outcome: "refused", reason }, error.message, error.code);
    else this.end({ outcome: "failed", reason }, "the file cannot be stored");
  }
}
