import { maskUrls } from "../../../infra/secrets.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import { TokenBucket } from "../../../mod/collections/token_bucket.ts";
import { hideTickets } from "../../decide/ticket.ts";
import type { BootEvent, Emitter, EventFields } from "./event.ts";

export const EVENTS_KEPT = 20_000;
const SUMMARY_MS = 2000;
const MAX_TEXT = 2000;

export type EventSink = (event: BootEvent) => void;

/**
 * Every decision, with its reason. Each machine has a budget of events, and all undeclared machines share
 * another, so that a flood cannot hide what declared hosts do. Events over budget are counted, and the count is logged.
 */
export class EventLog implements Emitter {
  readonly #sinks = new Set<EventSink>();
  readonly #observers = new Set<(fields: EventFields) => void>();
  readonly #kept: BootEvent[] = [];
  readonly #budgets = new LruMap<string, TokenBucket>(5000);
  readonly #declared = new TokenBucket(20_000, 500);
  readonly #undeclared = new TokenBucket(5000, 100);
  readonly #suppressed = new Map<string, number>();
  #summary: ReturnType<typeof setTimeout> | undefined;
  #lastId = 0;

  constructor(readonly mask: (text: string) => string = String) {}

  emit(fields: EventFields): void {
    for (const observer of this.#observers) observer(fields);
    if (this.#admits(fields)) return this.#publish(fields);
    const key = fields.outcome ? `${fields.kind} ${fields.outcome}` : fields.kind;
    this.#suppressed.set(key, (this.#suppressed.get(key) ?? 0) + 1);
    this.#summary ??= setTimeout(() => this.flush(), SUMMARY_MS);
  }

  /** Returns a function that ends the subscription. */
  subscribe(sink: EventSink): () => void {
    this.#sinks.add(sink);
    return () => this.#sinks.delete(sink);
  }

  /** Sees every event, before rate limits and before secrets are masked. Use it to count, never to display. */
  observe(observer: (fields: EventFields) => void): void {
    this.#observers.add(observer);
  }

  /** The events still kept, oldest first. */
  recent(): BootEvent[] {
    const oldest = this.#lastId < EVENTS_KEPT ? 0 : this.#lastId % EVENTS_KEPT;
    return [...this.#kept.slice(oldest), ...this.#kept.slice(0, oldest)];
  }

  /** Masks secrets, URL passwords and tickets in a text, and limits its length. */
  clean(text: string): string {
    const clean = hideTickets(maskUrls(this.mask(text)));
    return clean.length > MAX_TEXT ? `${clean.slice(0, MAX_TEXT)}...` : clean;
  }

  /** Reports now what has been suppressed. */
  flush(): void {
    clearTimeout(this.#summary);
    this.#summary = undefined;
    if (this.#suppressed.size === 0) return;
    const counts = [...this.#suppressed];
    this.#suppressed.clear();
    const message = `too many events to show each: left out ${
      counts.map(([key, count]) => `${count} ${key}`).join(", ")
    }`;
    this.#publish({
      kind: "events",
      outcome: "suppressed",
      level: "warn",
      message,
      count: counts.reduce((sum, [, n]) => sum + n, 0),
    });
  }

  #admits({ kind, mac, host, address }: EventFields): boolean {
    const now = performance.now();
    const party = mac || address;
    const shared = !party ? undefined : host ? this.#declared : this.#undeclared;
    if (shared && !shared.take(now)) return false;
    if (this.#budgets.obtain(party ?? kind, () => new TokenBucket(200, 10)).take(now)) return true;
    shared?.giveBack();
    return false;
  }

  #publish(fields: EventFields): void {
    const event = { id: ++this.#lastId, time: new Date().toISOString(), level: "info" } as BootEvent;
    const values = event as object as Record<string, unknown>;
    for (const key in fields) {
      const value = fields[key as keyof EventFields];
      if (value !== undefined) values[key] = key === "message" || key === "path" ? this.clean(String(value)) : value;
    }
    this.#kept[(this.#lastId - 1) % EVENTS_KEPT] = event;
    for (const sink of this.#sinks) sink(event);
  }
}
