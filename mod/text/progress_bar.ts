import { formatSize } from "./size.ts";

const CELLS = 20;

/** One line of at most `columns` characters. Without a total it has no bar. */
export function progressLine(label: string, done: number, total: number | undefined, columns = 80): string {
  const share = total ? Math.min(1, done / total) : 0;
  const figures = total
    ? `[${"#".repeat(Math.floor(share * CELLS)).padEnd(CELLS)}] ${`${Math.floor(share * 100)}`.padStart(3)}% of ${
      formatSize(total)
    }`
    : formatSize(done);
  const room = Math.max(0, columns - figures.length - 2);
  return `${label.slice(0, room)} ${figures}`.slice(0, columns);
}
