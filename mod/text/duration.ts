const UNITS: Readonly<Record<string, number>> = { ms: 0.001, s: 1, m: 60, h: 3600, d: 86400, w: 604800 };

/** Seconds, from a number or from text such as `90m` or `infinite`. */
export function parseDuration(value: number | string): number | undefined {
  if (typeof value === "number") return value;
  if (value === "infinite") return Infinity;
  const match = /^(\d+(?:\.\d+)?) ?(ms|[smhdw])?$/.exec(value);
  return match && Number(match[1]) > 0 ? Number(match[1]) * UNITS[match[2] ?? "s"] : undefined;
}

/** For a value that has been validated already, or left out. */
export function seconds(value: number | string | null | undefined, fallback: number): number {
  return parseDuration(value ?? fallback) ?? fallback;
}
