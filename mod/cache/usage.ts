import type { Stored } from "./folder.ts";

/** Files in order of use, least recent first. */
class Order {
  readonly files = new Map<string, Stored>();
  /** Kept between calls, because a new iterator would have to skip the slot of every deleted entry. */
  #cursor: MapIterator<Stored> | undefined;
  #oldest: Stored | undefined;

  get oldest(): Stored | undefined {
    while (!this.#oldest || this.files.get(this.#oldest.name) !== this.#oldest) {
      if (this.files.size === 0) return undefined;
      this.#oldest = (this.#cursor ??= this.files.values()).next().value;
      if (!this.#oldest) this.#cursor = undefined;
    }
    return this.#oldest;
  }

  /** An iterator keeps every table that its map has outgrown, until it is next used. */
  forgetCursor(): void {
    this.#cursor = this.#oldest = undefined;
  }
}

/** What the cache's folder holds, kept in memory so that no download has to list it. */
export class Usage {
  bytes = 0;
  readonly #kept = new Order();
  readonly #others = new Order();
  #changes = 0;

  /** The files in `keys` are evicted last. */
  constructor(readonly keys: ReadonlySet<string>, files: Iterable<Stored>) {
    for (const file of files) this.set(file);
  }

  get count(): number {
    return this.#kept.files.size + this.#others.files.size;
  }

  /** Adds a file as the most recently used. */
  set(file: Stored): void {
    this.delete(file.name);
    const order = this.#orderOf(file.name);
    order.files.set(file.name, file);
    this.bytes += file.bytes;
    if (++this.#changes <= this.count) return;
    this.#changes = 0;
    this.#kept.forgetCursor();
    this.#others.forgetCursor();
  }

  get(name: string): Stored | undefined {
    return this.#orderOf(name).files.get(name);
  }

  delete(name: string): void {
    this.bytes -= this.get(name)?.bytes ?? 0;
    this.#orderOf(name).files.delete(name);
  }

  oldest(isKept: boolean): Stored | undefined {
    return (isKept ? this.#kept : this.#others).oldest;
  }

  all(): Stored[] {
    return [...this.#others.files.values(), ...this.#kept.files.values()];
  }

  #orderOf(name: string): Order {
    return this.keys.has(name) ? this.#kept : this.#others;
  }
}
