import { descriptorLimit } from "../../mod/socket/mod.ts";

/** With this many descriptors, no share lowers a limit. */
export const AMPLE_DESCRIPTORS = 65_536;

/**
 * The most that each kind of client may hold under the process's limit on open files. A connection or transfer takes a
 * socket and a file, so HTTP has half of the descriptors and TFTP a quarter. What no share covers is left for the
 * store, downloads and the listeners.
 */
export interface Shares {
  readonly descriptors: number;
  readonly connections: number;
  readonly transfers: number;
  readonly adminConnections: number;
  /** Deno accepts all waiting connections before we see the first, so each of them needs a descriptor too. */
  readonly backlog: number;
}

export function descriptorShares(): Shares {
  const descriptors = descriptorLimit();
  const part = (divisor: number): number => Math.ceil(descriptors / divisor);
  return { descriptors, connections: part(4), transfers: part(8), adminConnections: part(32), backlog: part(16) };
}
