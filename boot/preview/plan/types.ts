import type { Fault } from "../../../infra/fault.ts";

/** One value that differs. An absent side was not set. Values are JSON, with secrets masked. */
export interface Change {
  readonly path: string;
  readonly before?: string;
  readonly after?: string;
}

export interface FileDiff {
  readonly name: string;
  /** The hunks of a unified diff. */
  readonly diff: string;
}

/** Hosts that change in the same way, but for their own names and addresses. The details are the first one's. */
export interface Group {
  readonly action: "add" | "change" | "remove";
  readonly count: number;
  /** The first thousand. `identity` holds the MACs and addresses of a host that comes or goes. */
  readonly hosts: readonly { readonly name: string; readonly identity?: string }[];
  /** How many of them were rendered. The rest have the same change of settings. */
  readonly rendered: number;
  /** Set when the change is only for some of their boots, such as `on network lab`. */
  readonly when?: string;
  /** After inheritance. */
  readonly settings: readonly Change[];
  /** What they use that changes, such as `profile rescue`. */
  readonly uses: readonly string[];
  readonly files: readonly FileDiff[];
}

/** A machine whose next network boot runs an installer. */
export interface Install {
  /** A host's name, a MAC, or words for a class of undeclared machines. */
  readonly machine: string;
  readonly profile: string;
  /** False when it would do so without this change too. */
  readonly isNew: boolean;
  /** It is the machine's `profile`, so it runs at every network boot. */
  readonly repeats: boolean;
  readonly when?: string;
}

export interface Plan {
  /** The revision that it was made against; 0 for none. */
  readonly from: number;
  readonly changed: boolean;
  /** Everything but hosts and template files, as written. */
  readonly fleet: readonly Change[];
  readonly templates: readonly FileDiff[];
  readonly hosts: { readonly added: number; readonly changed: number; readonly removed: number };
  readonly groups: readonly Group[];
  /** What did not fit in `fleet` and `groups`. */
  readonly omitted: { readonly changes: number; readonly hosts: number };
  /** Never cut short. */
  readonly installs: readonly Install[];
  /** Warnings. A fleet with an error has no plan. */
  readonly faults: readonly Fault[];
}
