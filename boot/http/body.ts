import type { ServerResponse } from "node:http";
import type { ContentReader } from "../../mod/content/mod.ts";

/** Large writes are fastest, but each transfer holds one, so they shrink when many run at once. */
const CHUNK_BYTES = { few: 512 << 10, many: 64 << 10 } as const;
const FEW_TRANSFERS = 32;

export interface Progress {
  sent: number;
}

/**
 * Sends part of a file through one buffer, and says whether the client took all of it. A file that changes on the way
 * throws, and the caller must then drop the connection, so that the client cannot take half for the whole.
 */
export async function sendBody(
  response: ServerResponse,
  reader: ContentReader,
  { start, length }: { readonly start: number; readonly length: number },
  progress: Progress,
  transfersRunning: number,
): Promise<boolean> {
  const buffer = new Uint8Array(
    Math.min(length, transfersRunning < FEW_TRANSFERS ? CHUNK_BYTES.few : CHUNK_BYTES.many),
  );
  let settle: (isWritten: boolean) => void = () => {};
  const onClose = (): void => settle(false);
  response.once("close", onClose);
  while (progress.sent < length) {
    if (response.destroyed || !response.socket?.writable) return false;
    const chunk = buffer.subarray(0, Math.min(buffer.length, length - progress.sent));
    reader.readInto(start + progress.sent, chunk);
    const isWritten = await new Promise<boolean>((resolve) => {
      settle = resolve;
      response.write(chunk, (error) => resolve(!error));
    });
    if (!isWritten) return false;
    progress.sent += chunk.length;
  }
  response.off("close", onClose).end();
  return true;
}
