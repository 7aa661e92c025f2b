import { LruMap } from "../../../mod/collections/lru_map.ts";

/** Resolves to whoever is using an address. Undefined when the address cannot be checked. */
export type Probe = Promise<string | undefined> | undefined;

/** How far ahead to look: twice what an ARP probe takes. */
const LEAD_MS = 300;
/** If fewer addresses than this are given out in that time, each is probed only when it is needed. */
const MIN_LEAD = 16;
const FRESH_MS = 2000;

/**
 * While a network is giving out addresses quickly, probes the next ones in advance, so that their offers need not wait
 * for a probe. With a thousand exchanges all waiting, garbage collection would be the largest cost.
 */
export class Scout {
  readonly #ahead = new LruMap<number, { readonly probe: Probe; readonly at: number }>(20_000);
  /** About how many addresses were wanted in the last `LEAD_MS`. */
  #lead = 0;
  #wantedAt = 0;
  #next = 0;

  constructor(readonly now: () => number = () => performance.now()) {}

  /** Pools are given out in order, so `isFree` is asked about addresses that follow this one. */
  probe(address: number, send: (address: number) => Probe, isFree: (address: number) => boolean): Probe {
    const now = this.now();
    this.#lead = this.#lead * Math.exp((this.#wantedAt - now) / LEAD_MS) + 1;
    this.#wantedAt = now;
    const early = this.#fresh(address, now);
    this.#ahead.delete(address);
    const probe = early ? early.probe : send(address);
    if (this.#lead < MIN_LEAD) return probe;
    if (this.#next <= address || !early && this.#next > address + 2 * this.#lead) this.#next = address + 1;
    // Probe two addresses for each one that is given out, to build up the lead.
    for (const last = Math.min(this.#next + 1, address + this.#lead); this.#next <= last; this.#next++) {
      if (!this.#fresh(this.#next, now) && isFree(this.#next)) {
        this.#ahead.set(this.#next, { probe: send(this.#next), at: now });
      }
    }
    return probe;
  }

  #fresh(address: number, now: number): { readonly probe: Probe } | undefined {
    const early = this.#ahead.peek(address);
    return early && now - early.at < FRESH_MS ? early : undefined;
  }
}
