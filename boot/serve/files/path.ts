import { looksLikeTicket } from "../../decide/ticket.ts";
import { splitPath } from "../../media/root.ts";

/**
 * The segments of a decoded path, by either transport. It throws a `Refusal` for a path that could leave root. A loader
 * may put its own folder in front of a path that has one already, so of several `b/<ticket>/` only the last is kept.
 */
export function segmentsOf(path: string): string[] {
  let segments = splitPath(path);
  while (isInBootFolder(segments) && isInBootFolder(segments, 2)) segments = segments.slice(2);
  return segments;
}

/** Whether the segments from `start` on begin with `b/<ticket>`. */
export function isInBootFolder(segments: readonly string[], start = 0): boolean {
  return segments[start] === "b" && looksLikeTicket(segments[start + 1]);
}
