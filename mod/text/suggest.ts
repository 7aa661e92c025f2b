/** Measuring the distance to this many names takes about 10 ms. */
const MANY_NAMES = 2000;

/** Advice for a name that is not among `known`: the nearest one, or what there is to choose from. */
export function suggest(name: string, known: readonly string[]): string {
  const near = didYouMean(name, known);
  if (near) return near;
  if (known.length === 0) return "there are none to choose from";
  return `choose from ${known.slice(0, 20).join(", ")}${known.length > 20 ? ", ..." : ""}`;
}

/** Suggests the nearest known name, if one is near enough to be a typing mistake. */
export function didYouMean(name: string, known: readonly string[]): string | undefined {
  let best: string | undefined;
  let least = Math.max(2, Math.floor(name.length / 3)) + 1;
  const candidates = known.length > MANY_NAMES ? known.filter((other) => differsInOnePlace(name, other)) : known;
  for (const candidate of candidates.slice(0, MANY_NAMES)) {
    if (Math.abs(candidate.length - name.length) >= least) continue;
    const distance = editDistance(name.toLowerCase(), candidate.toLowerCase());
    // Any two short names are only a few edits apart, so the distance must also be small relative to the length.
    if (distance < least && distance * 2 <= Math.max(name.length, candidate.length)) {
      [best, least] = [candidate, distance];
    }
  }
  return best === undefined ? undefined : `did you mean ${JSON.stringify(best)}?`;
}

/** A quick test for a single typing mistake: all but two neighbouring characters are the same. */
function differsInOnePlace(a: string, b: string): boolean {
  let [start, end] = [0, 0];
  while (start < a.length && a[start] === b[start]) start++;
  while (end < a.length && a[a.length - 1 - end] === b[b.length - 1 - end]) end++;
  return start + end >= Math.max(a.length, b.length) - 2;
}

/** Two letters that are swapped count as one edit. */
function editDistance(a: string, b: string): number {
  let before: number[] = [];
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const swapped = a[i] === b[j - 1] && a[i - 1] === b[j] ? before[j - 1] + 1 : Infinity;
      next.push(Math.min(row[j + 1] + 1, next[j] + 1, row[j] + (a[i] === b[j] ? 0 : 1), swapped));
    }
    [before, row] = [row, next];
  }
  return row[b.length];
}
