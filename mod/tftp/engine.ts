/** The contract between the server, which decides what to send, and an engine, which sends it. */

import type { Content } from "../content/content.ts";
import type { Ending, Terms } from "./session.ts";

/** The two ends of a transfer. */
export interface Route {
  readonly interface: string;
  readonly family: 4 | 6;
  readonly localAddress: string;
  readonly address: string;
  readonly port: number;
}

export interface Download {
  readonly route: Route;
  readonly terms: Terms;
  readonly content: Content;
}

/** `queued` until our first reply has left, then `waiting` until that is acknowledged. */
export type Stage = "queued" | "waiting" | "moving";

export interface Running {
  readonly sent: number;
  readonly stage: Stage;
  /** Handles a repeat of the request. False when the repeat must start a new transfer. */
  repeat(): Promise<boolean>;
  /** Ends the transfer, unless a packet that has already arrived ends it first. The client is told `message`. */
  cancel(ending: Ending, message?: string): void;
  /** Ends the transfer without sending an error, unless it has been acknowledged in the meantime. */
  evict(ending: Ending): void;
}

/** Called once, and never before `start` has returned. `unanswered` means that the client is owed an error. */
export type OnEnd = (ending: Ending, unanswered?: boolean) => void;

export interface Engine {
  start(download: Download, onEnd: OnEnd): Running;
}

/** A transfer's socket only ever queues a window of blocks, or a few ACKs. */
export const TRANSFER_BUFFER = 256 * 1024;

export function peerKey(peer: { readonly address: string; readonly port: number }): string {
  return `${peer.address} ${peer.port}`;
}
