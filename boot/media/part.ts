import type { BootFile } from "../../infra/types/mod.ts";

/** A boot file, or a file inside a boot file that is an ISO. */
export interface Part {
  readonly file: BootFile;
  readonly inside?: string;
}
