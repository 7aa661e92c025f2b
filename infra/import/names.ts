import { safeName } from "./source.ts";

/** Hands out names that a fleet accepts, each once. */
export class Names {
  #next = new Map<string, number>();

  take(wanted: string, fallback: string): string {
    const base = safeName(wanted) || fallback;
    let name = base;
    let count = this.#next.get(base.toLowerCase()) ?? 2;
    while (this.#next.has(name.toLowerCase())) name = `${base}-${count++}`;
    this.#next.set(name.toLowerCase(), 2).set(base.toLowerCase(), count);
    return name;
  }
}
