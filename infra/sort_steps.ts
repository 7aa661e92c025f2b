import type { Steps } from "./pace.ts";

/** How many items are handled in one step. */
const RUN = 256;

/** A stable sort in small steps, for a list that is too long to sort in one go. */
export function* sortSteps<T>(items: readonly T[], compare: (a: T, b: T) => number): Steps<T[]> {
  if (items.length <= RUN) {
    yield;
    return items.toSorted(compare);
  }
  const half = items.length >> 1;
  const left = yield* sortSteps(items.slice(0, half), compare);
  const right = yield* sortSteps(items.slice(half), compare);
  const merged: T[] = [];
  for (let l = 0, r = 0; l + r < items.length;) {
    const isLeft = r === right.length || l < left.length && compare(left[l], right[r]) <= 0;
    if (merged.push(isLeft ? left[l++] : right[r++]) % RUN === 0) yield;
  }
  return merged;
}
