import type { Content } from "../content/content.ts";
import { ContentReader } from "../content/reader.ts";
import { messageOf, printable } from "../text/printable.ts";
import { Blocks, type BlockSource } from "./blocks.ts";
import { HEADER, numberOf, OPCODE, opcodeOf } from "./codec.ts";
import { BACKOFF, describeError, Session, type Terms, type Wire } from "./session.ts";

const MIN_QUICK_MS = 20;

/**
 * Sends a file: RFC 1350, with the windows of RFC 7440. Every engine, and the client's `put`, uses this.
 *
 * A duplicate block hangs some firmware, so the first resend waits for the whole time-out. Once a transfer has shown
 * real packet loss, it resends after only a few round trips.
 */
export class Sender extends Session {
  readonly #blocks: Blocks;
  /** The last block acknowledged. The OACK counts as block 0. */
  #acked: number;
  #highest = 0;
  /** A duplicate ACK up to this block may be the answer to a block that we sent twice, so it does not indicate loss. */
  #echoesUntil = -1;
  #lossy = false;
  #roundTrip = 0;
  /** The current resend delay while it is shorter than the time-out, else 0. */
  #quickMs = 0;
  #timedOut = false;
  #aheadAck: number | undefined;
  /** The first block of a send that waits for the source. */
  #unread: number | undefined;

  /** Given `Content`, it opens and reads the files by blocking calls, and throws if it cannot open them. */
  constructor(from: Content | BlockSource, terms: Terms, wire: Wire) {
    super(terms, wire);
    this.#blocks = new Blocks("extents" in from ? new ContentReader(from) : from, terms.blockSize, terms.netascii);
    this.#acked = terms.oack ? -1 : 0;
  }

  start(now: number): void {
    this.heardAt = now;
    this.#send(this.#acked + 1, now, false);
  }

  receive(bytes: Uint8Array, length: number, now: number): void {
    if (this.ending || length < HEADER) return;
    const opcode = opcodeOf(bytes);
    if (opcode === OPCODE.ack) return this.#onAck(numberOf(bytes), now);
    if (opcode !== OPCODE.error) return;
    const error = describeError(bytes.subarray(0, length));
    if (this.terms.oackHasSize && !this.acknowledged) {
      this.end({ outcome: "probe", reason: "the client asked only for the size" });
    } else this.end({ outcome: "aborted", reason: `aborted by the client with ${error}` });
  }

  override expire(now: number): void {
    if (this.ending) return;
    this.#timedOut = true;
    if (!this.#quickMs) return super.expire(now);
    this.#quickMs = this.#quickMs * 2 < this.terms.timeoutMs ? this.#quickMs * 2 : 0;
    // The quick resends are used up, so go straight to the longest wait.
    if (!this.#quickMs) this.tries = BACKOFF.length - 1;
    this.resend(now);
  }

  /** Call it when the source has the bytes that it lacked. */
  resume(now: number): void {
    if (!this.ending && this.#unread !== undefined) this.#send(this.#unread, now, this.acknowledged);
  }

  /** Called on an ICMP "port unreachable" from the peer. */
  peerGone(): void {
    this.end({ outcome: "aborted", reason: `the client closed its port: ${this.describeSilence()}` });
  }

  /** atftp waits five seconds whatever time-out it has negotiated, so the long wait applies to agreed time-outs too. */
  protected override resendDelay(): number {
    const stalled = this.terms.timeoutAgreed && this.tries >= BACKOFF.length - 1;
    return Math.max(super.resendDelay(), stalled ? BACKOFF.at(-1)! * 1000 : 0);
  }

  protected resend(now: number): void {
    this.#send(this.#acked + 1, now, false);
  }

  protected describeSilence(): string {
    if (this.#unread !== undefined) return "the file system that holds the file does not answer";
    if (this.#aheadAck !== undefined) return `the client acknowledged block ${this.#aheadAck}, which was never sent`;
    if (!this.acknowledged) return "our first reply was never acknowledged; a firewall may be dropping it";
    if (this.#highest === this.#blocks.last) return "the last block was not acknowledged, though it may have arrived";
    if (this.#acked === 0 && this.terms.blockSize > 512) {
      return `no data was acknowledged; blocks of ${this.terms.blockSize} bytes may be too large for the path`;
    }
    return `block ${this.#acked + 1} was not acknowledged`;
  }

  protected release(): void {
    this.#blocks.close();
  }

  #onAck(number: number, now: number): void {
    const advance = (number - this.#acked) & 0xffff;
    if (advance > this.#highest - this.#acked) {
      if (advance < 0x8000) this.#aheadAck = number;
      return;
    }
    if (advance === 0) {
      // With a window of 1, answering a duplicate ACK would double every later packet (Sorcerer's Apprentice). With a
      // larger window, a duplicate ACK means that the window's first block was lost, and is answered once.
      if (this.terms.window > 1 && this.acknowledged && this.#acked > this.#echoesUntil) this.#recover(now);
      // After a whole time-out, the duplicate comes from the client's own timer and not from a resend of ours.
      else if (now - this.sentAt >= this.terms.timeoutMs) this.resend(now);
      return;
    }
    const elapsed = now - this.sentAt;
    if (!this.#timedOut) this.#roundTrip += (elapsed - this.#roundTrip) / (this.acknowledged ? 8 : 1);
    // A prompt answer to a resend shows that the network was at fault, and not a slow client.
    else if (this.acknowledged && elapsed < this.#quickWait()) this.#lossy = true;
    this.#acked += advance;
    this.acknowledged = true;
    this.heardAt = now;
    this.tries = 0;
    this.#timedOut = false;
    this.#aheadAck = undefined;
    this.sent = Math.min(this.#acked * this.terms.blockSize, this.#blocks.size);
    if (this.#acked === this.#blocks.last) return this.end({ outcome: "done", reason: "sent" });
    if (this.#acked < this.#highest && this.#acked > this.#echoesUntil) return this.#recover(now);
    this.#armQuick();
    this.#send(this.#highest + 1, now, true);
  }

  #recover(now: number): void {
    this.#lossy = true;
    this.#armQuick();
    this.#send(this.#acked + 1, now, true);
  }

  #quickWait(): number {
    return MIN_QUICK_MS + 4 * this.#roundTrip;
  }

  #armQuick(): void {
    this.#quickMs = this.#lossy && this.#quickWait() < this.terms.timeoutMs ? this.#quickWait() : 0;
  }

  /** Sends from `first` to the end of the window. */
  #send(first: number, now: number, heard: boolean): void {
    this.sentAt = now;
    this.deadline = now + (this.#quickMs || this.resendDelay());
    if (first === 0) return this.say(this.terms.oack!);
    if (first > this.#blocks.last) return;
    const { window, blockSize } = this.terms;
    let packets;
    try {
      packets = this.#blocks.packets(this.#acked + 1, window);
    } catch (error) {
      return this.end({ outcome: "failed", reason: printable(messageOf(error)) }, "the file changed or cannot be read");
    }
    this.#unread = packets ? undefined : first;
    if (!packets) return;
    const repeats = first <= this.#highest;
    const skipped = (first - this.#acked - 1) * (HEADER + blockSize);
    this.#highest = Math.min(this.#acked + window, this.#blocks.last);
    if (repeats) this.#echoesUntil = this.#highest;
    if (skipped < packets.length) {
      this.wire.send(skipped ? packets.subarray(skipped) : packets, HEADER + blockSize, heard);
    }
  }
}
