import type { ServerResponse } from "node:http";
import { Pacer } from "../../../mod/collections/pacer.ts";
import { type OpenContent, SharedBlocks } from "../../../mod/content/mod.ts";

/** Up to this many transfers each get a large buffer. Further ones share cached blocks, or else get a small buffer. */
const MAX_LARGE_BUFFERS = 32;
/** A larger buffer would drop out of the CPU cache between the read from the file and the write to the socket. */
const BUFFER_BYTES = { large: 256 << 10, small: 64 << 10 } as const;
const SHARED_BYTES = 96 << 20;
/** Writes per turn of the event loop. Without a limit, a thousand transfers delay DHCP replies by a second. */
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
   * Returns whether the whole range was written. Throws if the file changes during the transfer. The caller must then
   * drop the connection, so that the client does not mistake a partial file for a complete one.
   */
  async send(
    response: ServerResponse,
    reader: OpenContent,
    { start, length }: { readonly start: number; readonly length: number },
    progress: Progress,
  ): Promise<boolean> {
    const isSharing = ++this.#running > MAX_LARGE_BUFFERS;
    let buffer: Uint8Array | undefined;
    const read = (position: number, left: number): Promise<Uint8Array> => {
      buffer ??= new Uint8Array(Math.min(left, isSharing ? BUFFER_BYTES.small : BUFFER_BYTES.large));
      return reader.readInto(position, buffer.subarray(0, left));
    };
    let settle: (isWritten: boolean) => void = () => {};
    const onClose = (): void => settle(false);
    response.once("close", onClose);
    try {
      while (progress.sent < length) {
        const [position, left] = [start + progress.sent, length - progress.sent];
        const loan = isSharing ? await this.#blocks.borrow(reader, position, left) : undefined;
        const chunk = loan?.bytes ?? await read(position, left);
        await this.#pacer.turn();
        const isWritten = !response.destroyed && response.socket?.writable && await new Promise<boolean>((resolve) => {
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
