import type { Transport } from "../render/visit.ts";
import type { Who } from "../state/events/event.ts";

/** A file that is being sent, by any transport. */
export interface Transfer extends Who {
  readonly transport: Transport;
  readonly what: string;
  readonly sent: number;
  readonly size?: number;
  readonly ms: number;
}
