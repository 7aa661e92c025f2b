/** Random choices that are the same on every run. */
export function seeded(seed) {
  const next = () => {
    seed = seed + 0x6d2b79f5 | 0;
    const mixed = Math.imul(seed ^ seed >>> 15, seed | 1);
    return ((mixed ^ mixed + Math.imul(mixed ^ mixed >>> 7, mixed | 61)) >>> 0) / 2 ** 32;
  };
  const below = (count) => Math.floor(next() * count);
  return { below, chance: (share) => next() < share, pick: (items) => items[below(items.length)] };
}
