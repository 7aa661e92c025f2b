export type Document = Record<string, unknown>;

/** Lays `extra` over `base`: maps merge, lists are appended to, and anything else is replaced. */
export function mergeDocument(base: Document, extra: Document = {}): Document {
  const merged = new Map(Object.entries(base));
  for (const [key, value] of Object.entries(extra)) {
    const old = merged.get(key);
    if (Array.isArray(old) && Array.isArray(value)) merged.set(key, [...old, ...value]);
    else merged.set(key, isMap(old) && isMap(value) ? mergeDocument(old, value) : value);
  }
  return Object.fromEntries(merged);
}

/** Drops an empty list, which several schemas refuse. */
export function unlessEmpty<T>(list: readonly T[]): readonly T[] | undefined {
  return list.length ? list : undefined;
}

function isMap(value: unknown): value is Document {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
