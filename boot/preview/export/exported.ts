/** A configuration file for one of the system's own servers. */
export interface Exported {
  readonly text: string;
  /** What the file leaves out, and why. */
  readonly warnings: readonly string[];
}
