import type { Compiled } from "../../infra/compiled.ts";
import type { FleetIndex } from "../../infra/fleet_index.ts";
import type { HostTable } from "../../infra/host_table.ts";
import { type Lookups, PackedHosts } from "../../infra/packed_hosts.ts";
import type { Context } from "../../infra/store/chunks.ts";
import { type Revisions, REVISIONS_KEPT } from "../../infra/store/mod.ts";
import { urlLifetimeOf } from "../../infra/url_lifetime.ts";
import { LruMap } from "../../mod/collections/lru_map.ts";
import { Serial } from "../../mod/collections/serial.ts";
import { type Block, RevisionBlocks, withoutHosts } from "./revision_blocks.ts";

/** The last few to be in force stay as they were, so most boots need no load, and survive an outage of the store. */
const WHOLE_KEPT = 3;
const IDLE_MS = 600_000;
const PACKED_BYTES = 256 << 20;
const LOOKUPS_KEPT = 10_000;
/** Estimates of what a revision takes besides its blocks: its index and caches, and each entry in its own lists. */
const BYTES_PER_REVISION = 16_000;
const BYTES_PER_BLOCK = 24;
const BYTES_PER_NAME = 150;

export interface OlderNeeds {
  readonly revisions: Pick<Revisions, "read" | "chunks">;
  withOwnPaths(context: Context): Context;
  /** `compiled` has this node's paths already. */
  indexOf(compiled: Compiled, revision: number, hosts: HostTable): Promise<FleetIndex>;
}

interface Kept {
  readonly index: FleetIndex;
  usedAt: number;
}

interface Packed extends Kept {
  readonly blocks: readonly Block[];
  readonly ownBytes: number;
}

/** The revisions that boots began on, and that are not in force. Each stays in memory while its boots keep asking. */
export class OlderRevisions {
  readonly #whole = new Map<number, Kept>();
  /** Least recently used first. */
  readonly #packed = new Map<number, Packed>();
  readonly #loading = new Map<number, Promise<FleetIndex | undefined>>();
  readonly #blocks: RevisionBlocks;
  readonly #lookups: Lookups = new LruMap(LOOKUPS_KEPT);
  #ownBytes = 0;
  /** Loads take turns, so that each finds the blocks that it shares with those before it. */
  readonly #loads = new Serial();
  /** What this node served while it was cut off for so long that the store may have pruned it. */
  #outlived: { readonly index: FleetIndex; readonly until: number } | undefined;

  constructor(readonly needs: OlderNeeds, readonly maxBytes: number = PACKED_BYTES) {
    this.#blocks = new RevisionBlocks(needs.revisions.chunks);
  }

  /** An estimate of the memory that the packed revisions take. */
  get bytes(): number {
    return this.#blocks.bytes + this.#ownBytes;
  }

  /** Undefined for a revision that has been pruned. */
  at(revision: number): FleetIndex | Promise<FleetIndex | undefined> {
    const packed = this.#packed.get(revision);
    if (packed && this.#packed.delete(revision)) this.#packed.set(revision, packed);
    const kept = packed ?? this.#whole.get(revision);
    if (kept) {
      kept.usedAt = performance.now();
      return kept.index;
    }
    if (this.#outlived?.index.revision === revision) return this.#outlived.index;
    if (!this.#loading.has(revision)) {
      const loading = this.needs.revisions.read(
        revision,
        (contents) => this.#loads.run(() => this.#load(revision, contents)),
      );
      this.#loading.set(revision, loading.finally(() => this.#loading.delete(revision)));
    }
    return this.#loading.get(revision)!;
  }

  /** Takes the revision that `successor` has just replaced on this node. */
  retire(index: FleetIndex, successor: number): void {
    this.#whole.set(index.revision, { index, usedAt: performance.now() });
    if (this.#whole.size > WHOLE_KEPT) this.#whole.delete(this.#whole.keys().next().value!);
    if (successor - index.revision < REVISIONS_KEPT) return;
    // A ticket's expiry is rounded up to a whole minute.
    this.#outlived = { index, until: performance.now() + (urlLifetimeOf(index.fleet) + 60) * 1000 };
  }

  dropIdle(): void {
    const now = performance.now();
    for (const [revision, { usedAt }] of this.#whole) if (now - usedAt > IDLE_MS) this.#whole.delete(revision);
    this.#dropPackedWhile(({ usedAt }) => now - usedAt > IDLE_MS);
    if (this.#outlived && now > this.#outlived.until) this.#outlived = undefined;
  }

  async #load(revision: number, contents: readonly string[]): Promise<FleetIndex> {
    const blocks = await this.#blocks.read(contents);
    const compiled = await withoutHosts(this.needs.withOwnPaths(blocks[0].context!), blocks);
    const hosts = new PackedHosts(blocks.flatMap(({ pages }) => pages), this.#lookups);
    const index = await this.needs.indexOf(compiled, revision, hosts);
    const names = compiled.sources.length + index.profileNames.length + index.deny.size + (index.allow?.size ?? 0);
    const ownBytes = BYTES_PER_REVISION + blocks.length * BYTES_PER_BLOCK + names * BYTES_PER_NAME;
    this.#blocks.hold(blocks);
    this.#ownBytes += ownBytes;
    this.#packed.set(revision, { index, blocks, ownBytes, usedAt: performance.now() });
    this.#dropPackedWhile((packed) => this.bytes > this.maxBytes && packed.index !== index);
    return index;
  }

  #dropPackedWhile(test: (packed: Packed) => boolean): void {
    for (const [revision, packed] of this.#packed) {
      if (!test(packed)) return;
      this.#packed.delete(revision);
      this.#blocks.release(packed.blocks);
      this.#ownBytes -= packed.ownBytes;
    }
  }
}
