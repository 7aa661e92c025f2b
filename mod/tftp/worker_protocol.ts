/** The messages between the main thread and the TFTP worker. A transfer is identified by its slot in shared memory. */

import type { Content } from "../content/content.ts";
import type { Route } from "./engine.ts";
import type { Ending, Terms } from "./session.ts";

export interface Setup {
  readonly type: "setup";
  /** An eventfd that wakes the worker. */
  readonly bell: number;
  /** The number of orders posted. A busy worker reads it to see when it must return to its event loop for one. */
  readonly posted: Int32Array;
  /** Counted up by the worker, to show that it has not stalled. */
  readonly turns: Int32Array;
  /** By slot: the bytes acknowledged, or {@link QUEUED} or {@link WAITING}. */
  readonly progress: Float64Array;
}

export type Order =
  /** Content in memory is copied to the worker once, and referred to by its tag afterwards. */
  | { readonly type: "hold"; readonly content: Content }
  | { readonly type: "drop"; readonly tag: string }
  | { readonly type: "start"; readonly slot: number; route: Route; terms: Terms; content: Content | string }
  | { readonly type: "repeat"; readonly slot: number }
  | { readonly type: "cancel"; readonly slot: number; readonly ending: Ending; readonly message?: string }
  | { readonly type: "evict"; readonly slot: number; readonly ending: Ending }
  | { readonly type: "stop" };

export type Report =
  /** Orders wait for this, because a message posted while the worker is still loading could be lost. */
  | { readonly type: "ready" }
  | { readonly type: "ended"; readonly slot: number; readonly ending: Ending; readonly unanswered?: boolean }
  /** One for each `repeat`, in order. */
  | { readonly type: "repeated"; readonly absorbed: boolean }
  | { readonly type: "stopped" };

export const QUEUED = -2;
export const WAITING = -1;
