import { resolve } from "node:path";
import type { Fleet } from "./types/mod.ts";

export const MAX_TEMPLATE_BYTES = 1 << 20;

/** What a revision stores: a valid fleet, and everything that it needs except boot files. */
export interface Compiled {
  readonly fleet: Fleet;
  /** The text of each template file, by the path that the fleet gives. */
  readonly texts: Readonly<Record<string, string>>;
  /** The folder that the fleet's relative paths start from. */
  readonly base: string;
  /** The files that the fleet was read from. They are never served, even when they lie under `root`. */
  readonly sources: readonly string[];
}

export function isUrl(text: string): boolean {
  return /^https?:\/\//i.test(text);
}

/** The absolute folder, or the URL, of the boot files. */
export function rootOf({ fleet: { root = "files" }, base }: Pick<Compiled, "fleet" | "base">): string {
  return isUrl(root) ? root : resolve(base, root);
}
