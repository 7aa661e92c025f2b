/** What each round measured, by contender and then by figure. */
export type Samples = Map<string, Record<string, number>[]>;

export type Target = { readonly atLeast: number } | { readonly atMost: number };

export interface Line {
  readonly work: string;
  readonly unit: string;
  readonly value: number;
  readonly beside?: { readonly name: string; readonly value: number };
  readonly ratio?: number;
  /** Applies to the ratio where there is one, and otherwise to the value. */
  readonly target?: Target;
  readonly met?: boolean;
  readonly samples: Record<string, number[]>;
}

export interface Figure {
  readonly work: string;
  readonly unit: string;
  readonly key: string;
  readonly target?: Target;
  /** For a time: the best peer is the one with the least. */
  readonly lowerIsBetter?: boolean;
  /** Inverts the ratio of two times, so that it says how many times as fast Bootloom is. */
  readonly asSpeed?: boolean;
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Compares the first contender with the best of the others. */
export function compare(all: Samples, { work, unit, key, target, lowerIsBetter, asSpeed }: Figure): Line {
  const samples = Object.fromEntries([...all].map(([name, rounds]) => [name, rounds.map((round) => round[key])]));
  const [{ value }, ...peers] = Object.entries(samples).map(([name, values]) => ({ name, value: median(values) }));
  const [beside] = peers.sort((a, b) => lowerIsBetter ? a.value - b.value : b.value - a.value);
  if (!beside) return { work, unit, value, samples };
  const ratio = asSpeed ? beside.value / value : value / beside.value;
  return { work, unit, value, beside, ratio, target, met: meets(ratio, target), samples };
}

/** The first contender against a fixed limit. */
export function absolute(all: Samples, figure: Figure): Line {
  const line = compare(new Map([...all].slice(0, 1)), figure);
  return { ...line, target: figure.target, met: meets(line.value, figure.target) };
}

function meets(value: number, target: Target | undefined): boolean | undefined {
  return target && ("atLeast" in target ? value >= target.atLeast : value <= target.atMost);
}

export function formatNumber(value: number): string {
  return value.toLocaleString("en", value < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
}

/** A Markdown table, fit for the manual. */
export function formatTable(lines: readonly Line[]): string {
  const rows = lines.map(({ work, unit, value, beside, ratio, target, met }) => [
    work,
    `${formatNumber(value)} ${unit}`,
    beside ? `${formatNumber(beside.value)} ${unit} (${beside.name})` : "",
    ratio === undefined ? "" : `${ratio.toFixed(2)}×`,
    target ? `${"atLeast" in target ? `≥ ${target.atLeast}` : `≤ ${target.atMost}`}${beside ? "×" : ` ${unit}`}` : "",
    met === undefined ? "" : met ? "yes" : "no",
  ]);
  const titles = ["Work", "Bootloom", "Beside", "Ratio", "Target", "Met"];
  const widths = titles.map((title, column) => Math.max(title.length, ...rows.map((row) => row[column].length)));
  return [titles, widths.map((width) => "-".repeat(width)), ...rows]
    .map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |`).join("\n");
}
