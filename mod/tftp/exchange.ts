import type { Arrival } from "../socket/mod.ts";
import type { Admitted } from "./admission.ts";
import { decodeName, type RequestPacket } from "./codec.ts";
import type { Running, Stage } from "./engine.ts";
import type { TftpTransfer } from "./options.ts";
import type { Ending } from "./session.ts";

/** One request, from its arrival until the event that reports its end. */
export class Exchange<Context> implements Admitted {
  readonly name: string;
  readonly address: string;
  readonly ended = Promise.withResolvers<void>();
  details: Pick<TftpTransfer<Context>, "size" | "blockSize" | "window" | "multicast" | "context"> = {};
  running: Running | undefined;
  /** It has ended, or has been told to. */
  over = false;
  /** The request was repeated, and the engine has not yet answered whether that starts a new transfer. */
  repeating = false;
  readonly #arrivedAt = performance.now();

  /** `endUnstarted` is called when the request is cancelled before its transfer has started. */
  constructor(
    readonly bytes: Uint8Array,
    readonly request: RequestPacket,
    readonly from: Arrival,
    readonly endUnstarted: (ending: Ending, message?: string) => void,
  ) {
    this.name = decodeName(request.name);
    this.address = from.address;
  }

  get stage(): Stage {
    return this.running?.stage ?? "queued";
  }

  isRepeatedBy(bytes: Uint8Array): boolean {
    return !this.over && bytes.length === this.bytes.length && bytes.every((byte, i) => byte === this.bytes[i]);
  }

  cancel(ending: Ending, message?: string): void {
    if (this.over) return;
    this.over = true;
    if (this.running) this.running.cancel(ending, message);
    else this.endUnstarted(ending, message);
  }

  evict(reason: string): void {
    this.running?.evict({ outcome: "limit", reason });
  }

  describe(): TftpTransfer<Context> {
    return {
      address: this.address,
      port: this.from.port,
      name: this.name,
      direction: this.request.type === "write" ? "write" : "read",
      sent: this.running?.sent ?? 0,
      ms: Math.round(performance.now() - this.#arrivedAt),
      ...this.details,
    };
  }
}
