import type { ServerResponse } from "node:http";
import { Pacer } from "../../../mod/collections/pacer.ts";
import { type ContentReader, SharedBlocks } from "../../../mod/content/mod.ts";

/** While there are few transfers, each has a large buffer of its own. A crowd shares blocks, or else has small ones. */
const CROWD = 32;
/** Larger than this, a buffer falls out of the processor's cache between its read and its write. */
const BUFFER_BYTES = { large: 256 << 10, small: 64 << 10 } as const;
const SHARED_BYTES = 96 << 20;
/** Without a bound, DHCP waits a second behind a thousand transfers. */
const WRITES_PER_TURN = 2;

export interface Progress {
  sent: number;
}

/** Sends files as the bodies of replies, in memory that does not grow with their size. */
export class BodySender {
  readonly #blocks = new SharedBlocks(SHARED_BYTES);
  readonly #pacer = new Pacer(WRITES_PER_TURN);
  #running = 0;

  /**
   * Says whether the client took all of it. A file that changes on the way throws, and the caller must then drop the
   * connection, so that the client cannot take half for the whole.
   */
  async send(
    response: ServerResponse,
    reader: ContentReader,
    { start, length }: { readonly start: number; readonly length: number },
    progress: Progress,
  ): Promise<boolean> {
    const isInCrowd = ++this.#running > CROWD;
    let buffer: Uint8Array | undefined;
    const read = (position: number, left: number): Uint8Array => {
      buffer ??= new Uint8Array(Math.min(left, isInCrowd ? BUFFER_BYTES.small : BUFFER_BYTES.large));
      return buffer.subarray(0, reader.readInto(position, buffer.subarray(0, left)));
    };
    let settle: (isWritten: boolean) => void = () => {};
    const onClose = (): void => settle(false);
    response.once("close", onClose);
    try {
      while (progress.sent < length) {
        await this.#pacer.turn();
        if (response.destroyed || !response.socket?.writable) return false;
        const [position, left] = [start + progress.sent, length - progress.sent];
        const loan = isInCrowd ? this.#blocks.borrow(reader, position, left) : undefined;
        const chunk = loan?.bytes ?? read(position, left);
        const isWritten = await new Promise<boolean>((resolve) => {
          settle = resolve;
          response.write(chunk, (error) => resolve(!error));
        });
        loan?.giveBack();
        if (!isWritten) return false;
        progress.sent += chunk.length;
      }
      response.off("close", onClose).end();
      return true;
    } finally {
      if (--this.#running === 0) this.#blocks.trim();
    }
  }
}
