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

/** Hosts that change in the same way, apart from their own names and addresses. The diffs are the first host's. */
export interface Group {
  readonly action: "add" | "change" | "remove";
  readonly count: number;
  /** The first thousand. `identity` holds the MACs and addresses of a host that is added or removed. */
  readonly hosts: readonly { readonly name: string; readonly identity?: string }[];
  /** How many of them were rendered. The rest have the same change of settings. */
  readonly rendered: number;
  /** Set when the change is only for some of their boots, such as `on network lab` or `by card 2`. */
  readonly when?: string;
  /** The changes in their settings, after inheritance. */
  readonly settings: readonly Change[];
  /** The changed parts of the fleet that they use, such as `profile rescue`. */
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
  /** With `repeats`: why the profile counts as erasing a disk. */
  readonly why?: string;
  /** How to say that it erases none, where that is allowed. */
  readonly hint?: string;
}

export interface Plan {
  /** The revision that it was made against; 0 for none. */
  readonly from: number;
  readonly changed: boolean;
  /** The changes to the fleet as it is written, apart from hosts and template files. */
  readonly fleet: readonly Change[];
  readonly templates: readonly FileDiff[];
  readonly hosts: { readonly added: number; readonly changed: number; readonly removed: number };
  readonly groups: readonly Group[];
  /** What did not fit in `fleet` and `groups`. */
  readonly omitted: { readonly changes: number; readonly hosts: number };
  /** Always complete, however long. */
  readonly installs: readonly Install[];
  /** Warnings. A fleet with an error has no plan. */
  readonly faults: readonly Fault[];
}
