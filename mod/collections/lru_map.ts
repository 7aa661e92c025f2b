/** A map of bounded size that forgets the entry used longest ago. */
export class LruMap<K, V> {
  readonly #entries = new Map<K, V>();
  /** Reused between evictions, because a new iterator would have to skip the slot of every deleted entry. */
  #oldest: MapIterator<K> | undefined;
  #newest: K | undefined;

  constructor(readonly capacity: number, readonly onEvict?: (key: K, value: V) => void) {}

  get size(): number {
    return this.#entries.size;
  }

  /** Reads without counting as a use. */
  peek(key: K): V | undefined {
    return this.#entries.get(key);
  }

  get(key: K): V | undefined {
    const value = this.#entries.get(key);
    if (value !== undefined && key !== this.#newest) this.set(key, value);
    return value;
  }

  set(key: K, value: V): void {
    this.#entries.delete(key);
    this.#entries.set(key, value);
    this.#newest = key;
    if (this.#entries.size <= this.capacity) return;
    const oldest = (this.#oldest ??= this.#entries.keys()).next().value as K;
    this.onEvict?.(oldest, this.#entries.get(oldest)!);
    this.#entries.delete(oldest);
  }

  /** The value for `key`, created by `make` if there is none. A promise that rejects is removed again. */
  obtain(key: K, make: () => V): V {
    const known = this.get(key);
    if (known !== undefined) return known;
    const value = make();
    this.set(key, value);
    if (value instanceof Promise) value.catch(() => this.peek(key) === value && this.delete(key));
    return value;
  }

  delete(key: K): boolean {
    return this.#entries.delete(key);
  }

  values(): MapIterator<V> {
    return this.#entries.values();
  }
}
