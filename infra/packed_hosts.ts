// Hosts that are rarely asked for, kept compressed. A lookup inflates only the page that holds the host.
import { deflateRawSync, inflateRawSync } from "node:zlib";
import type { LruMap } from "../mod/collections/lru_map.ts";
import { type HostTable, keysOf } from "./host_table.ts";
import { type Item, scatter } from "./store/chunks.ts";
import type { Host } from "./types/mod.ts";

/** A line's position must fit in a byte. */
const LINES_PER_PAGE = 256;
const CHARACTERS_PER_PAGE = 32_000;

export interface Page {
  /** The hosts' lines, as a revision stores them, compressed. */
  readonly packed: Uint8Array;
  /** Sorted. For each name and key of a host: its hash in the upper 24 bits, and the host's line in the lower 8. */
  readonly keys: Uint32Array;
  readonly count: number;
}

/** What recent lookups found. Many tables share one, so that one limit bounds them all. */
export type Lookups = LruMap<string, { readonly name?: string; readonly host?: Host }>;

export class PageWriter {
  readonly #pages: Page[] = [];
  #lines: string[] = [];
  #keys: number[] = [];
  #length = 0;

  add(line: string, name: string, host: Host): void {
    for (const key of [name, ...keysOf(host)]) {
      if (key) this.#keys.push(scatter(String(key)) * 256 + this.#lines.length);
    }
    this.#length += line.length;
    if (this.#lines.push(line) === LINES_PER_PAGE || this.#length > CHARACTERS_PER_PAGE) this.#endPage();
  }

  finish(): readonly Page[] {
    if (this.#lines.length > 0) this.#endPage();
    return this.#pages;
  }

  #endPage(): void {
    // Copied, because zlib gives a view of a larger buffer.
    const packed = new Uint8Array(deflateRawSync(this.#lines.join("\n"), { level: 1 }));
    this.#pages.push({ packed, keys: Uint32Array.from(this.#keys).sort(), count: this.#lines.length });
    [this.#lines, this.#keys, this.#length] = [[], [], 0];
  }
}

let tables = 0;

export class PackedHosts implements HostTable {
  readonly count: number;
  readonly #id = tables++;

  constructor(readonly pages: readonly Page[], readonly lookups: Lookups) {
    this.count = pages.reduce((sum, { count }) => sum + count, 0);
  }

  /** This inflates every page, so no request may use it. */
  get names(): string[] {
    return this.pages.flatMap((page) => linesIn(page).map((line) => (JSON.parse(line) as Item)[1]));
  }

  named(name: string): Host | undefined {
    return this.lookups.obtain(`${this.#id} name ${name}`, () => this.#find(name, (found) => found === name)).host;
  }

  ownerOf(key: string | number): string | undefined {
    return this.lookups.obtain(`${this.#id} ${typeof key} ${key}`, () => {
      const found = this.#find(String(key), (_, host) => keysOf(host).includes(key));
      // The caller asks for the host next.
      if (found.name !== undefined) this.lookups.obtain(`${this.#id} name ${found.name}`, () => found);
      return found;
    }).name;
  }

  #find(key: string, isWanted: (name: string, host: Host) => boolean): { name?: string; host?: Host } {
    const hash = scatter(key);
    for (const page of this.pages) {
      const { keys } = page;
      for (let at = firstWith(keys, hash); at < keys.length && keys[at] >>> 8 === hash; at++) {
        const [, name, host] = JSON.parse(linesIn(page)[keys[at] & 255]) as [string, string, Host];
        if (isWanted(name, host)) return { name, host };
      }
    }
    return {};
  }
}

function linesIn({ packed }: Page): string[] {
  return inflateRawSync(packed).toString().split("\n");
}

/** The position of the first entry whose hash is not less than `hash`. */
function firstWith(keys: Uint32Array, hash: number): number {
  let low = 0;
  for (let high = keys.length; low < high;) {
    const middle = low + high >>> 1;
    if (keys[middle] >>> 8 < hash) low = middle + 1;
    else high = middle;
  }
  return low;
}
