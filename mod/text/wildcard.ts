/**
 * Matches `text` against a pattern in which `*` is any text and `?` one character, and returns what each `*` matched.
 * It backtracks only to the last `*`, so untrusted text cannot make it slow.
 */
export function matchWildcard(pattern: string, text: string): string[] | undefined {
  const stars: { pattern: number; from: number; to: number }[] = [];
  let p = 0;
  let t = 0;
  while (t < text.length || p < pattern.length) {
    if (pattern[p] === "*") {
      stars.push({ pattern: ++p, from: t, to: t });
    } else if (t < text.length && (pattern[p] === "?" || pattern[p] === text[t])) {
      p++;
      t++;
    } else {
      const last = stars.at(-1);
      if (!last || last.to >= text.length) return undefined;
      p = last.pattern;
      t = ++last.to;
    }
  }
  return stars.map((star) => text.slice(star.from, star.to));
}
