import { structuredPatch } from "diff";
import { formatPath } from "../../../infra/fault.ts";
import { maskUrls } from "../../../infra/secrets.ts";
import { isRecord, isSecret, own } from "../../../infra/values.ts";
import { showValue } from "./mask.ts";
import type { Change, FileDiff } from "./types.ts";

const MAX_DIFF_LINES = 400;
/** The time for a diff grows with the square of its number of edits. */
const MAX_EDITS = 1000;

/** Whether two JSON values are equal, ignoring the order of their keys. */
export function isSame(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (Array.isArray(a)) return Array.isArray(b) && a.length === b.length && a.every((item, at) => isSame(item, b[at]));
  if (!isRecord(a) || !isRecord(b)) return false;
  for (const key in a) if (!isSame(a[key], own(b, key))) return false;
  for (const key in b) if (b[key] !== undefined && !Object.hasOwn(a, key)) return false;
  return true;
}

/** The innermost values that differ. */
export function changesBetween(before: unknown, after: unknown, path: readonly string[] = []): Change[] {
  if (isSame(before, after)) return [];
  const isOpen = (value: unknown): boolean => value === undefined || isRecord(value) && !isSecret(value);
  if (isOpen(before) && isOpen(after)) {
    const [old, now] = [before, after] as (Record<string, unknown> | undefined)[];
    const keys = Object.keys({ ...old, ...now });
    // At the top, an empty object such as `vars: {}` equals an absent one. Deeper down, as a template, it is a change.
    if (keys.length > 0 || path.length < 2) {
      return keys.flatMap((key) => changesBetween(own(old, key), own(now, key), [...path, key]));
    }
  }
  const isTable = (value: unknown): boolean => value === undefined || Array.isArray(value) && value.some(isRecord);
  if (isTable(before) && isTable(after)) return changesBetween({ ...before as [] }, { ...after as [] }, path);
  const named = path.filter((key, at) => at === 0 || path[0] !== "notify" || !/^\d+$/.test(key));
  return [{ path: formatPath(path), before: showValue(before, named), after: showValue(after, named) }];
}

/** A diff of each text that differs. */
export function diffFiles(
  before: Readonly<Record<string, string>>,
  after: Readonly<Record<string, string>>,
): FileDiff[] {
  return Object.keys({ ...before, ...after }).flatMap((name) => {
    const [old, now] = [own(before, name) ?? "", own(after, name) ?? ""];
    return old === now ? [] : [{ name, diff: maskUrls(diffText(old, now)) }];
  });
}

function diffText(before: string, after: string): string {
  const ended = (text: string): string => text && !text.endsWith("\n") ? `${text}\n` : text;
  const patch = structuredPatch("", "", ended(before), ended(after), "", "", { context: 2, maxEditLength: MAX_EDITS });
  if (!patch) return `@@ more than ${MAX_EDITS} lines differ @@`;
  const lines = patch.hunks.flatMap((hunk) => [
    `@@ -${hunk.oldStart},${hunk.oldLines} +${hunk.newStart},${hunk.newLines} @@`,
    ...hunk.lines,
  ]);
  if (lines.length === 0) return "@@ only the final line break differs @@";
  const more = lines.length - MAX_DIFF_LINES;
  return (more > 0 ? [...lines.slice(0, MAX_DIFF_LINES), `@@ ${more} more lines @@`] : lines).join("\n");
}
