import { seconds } from "../mod/text/duration.ts";
import type { Fleet } from "./types/mod.ts";

/** How long a boot's URLs work, in seconds. */
export function urlLifetimeOf({ urlLifetime }: Pick<Fleet, "urlLifetime">): number {
  return Math.min(seconds(urlLifetime, 12 * 3600), 365 * 86400);
}
