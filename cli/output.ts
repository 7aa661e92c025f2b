// Output for the commands that operate a service. Much of this text comes from machines on the network, so control
// characters in all of it are escaped.
import { jsonLine } from "../boot/state/events/print.ts";
import { printable } from "../mod/text/printable.ts";

export function hasColour(): boolean {
  return !Deno.noColor && Deno.stdout.isTerminal();
}

export function printJson(value: unknown): void {
  console.log("%s", jsonLine(value));
}

export function printLine(text: string): void {
  console.log("%s", printable(text));
}

/** Columns that are empty in every row are left out. */
export function printTable(
  titles: readonly string[],
  rows: readonly (readonly (string | number | undefined)[])[],
  whenEmpty: string,
): void {
  if (rows.length === 0) return console.error(whenEmpty);
  const cells = rows.map((row) => row.map((cell) => printable(String(cell ?? ""))));
  const widths = titles.map((title, at) => {
    const widest = cells.reduce((most, row) => Math.max(most, row[at].length), 0);
    return widest && Math.max(title.length, Math.min(widest, 40));
  });
  const line = (row: readonly string[]): string =>
    row.flatMap((cell, at) => widths[at] ? [(cell || "-").padEnd(widths[at])] : []).join("  ").trimEnd();
  console.log("%s", [titles, ...cells].map(line).join("\n"));
}

/** In local time. */
export function formatTime(time: number): string {
  const date = new Date(time);
  if (Number.isNaN(date.getTime())) return "far off";
  return new Date(time - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace("T", " ");
}
