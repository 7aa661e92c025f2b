import { createHmac } from "node:crypto";
import type { Socket } from "node:dgram";
import { isIP } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { FleetIndex } from "../../infra/fleet_index.ts";
import type { Secrets } from "../../infra/secrets.ts";
import type { Notify } from "../../infra/types/mod.ts";
import { listOf } from "../../infra/values.ts";
import { rest } from "../../mod/collections/turns.ts";
import { parseAddress } from "../../mod/net/host_port.ts";
import { messageOf } from "../../mod/text/printable.ts";
import type { BootEvent, Emitter, Outcome } from "../state/events/event.ts";
import type { EventLog } from "../state/events/log.ts";
import type { LiveFleet } from "../state/live_fleet.ts";
import { isOfKind } from "./event_feed.ts";

export const NOTIFY_LIMITS = {
  /** Events that may wait for one receiver. Past this the oldest are dropped. */
  waiting: 2000,
  timeoutMs: 5000,
  /** The delay before each retry. */
  retryMs: [500, 2000, 10_000, 30_000],
} as const;

interface ReceiverNeeds {
  readonly events: Emitter;
  readonly secrets: Pick<Secrets, "read">;
}

export interface NotifyNeeds extends ReceiverNeeds {
  readonly fleets: Pick<LiveFleet, "current" | "onChange">;
  readonly events: Pick<EventLog, "emit" | "subscribe">;
}

/** A permanent failure to deliver, which is not retried. */
class Rejection extends Error {}

/** Sends events to the receivers that the fleet in force names. A slow receiver never delays a boot. */
export class Notifier {
  #receivers = new Map<string, Receiver>();
  readonly #unsubscribe: () => void;

  constructor(readonly needs: NotifyNeeds) {
    this.#follow(needs.fleets.current);
    needs.fleets.onChange((index) => this.#follow(index));
    this.#unsubscribe = needs.events.subscribe((event) => {
      // Sending the events about failed deliveries would cause more failed deliveries.
      if (event.kind !== "notify") this.#receivers.forEach((receiver) => receiver.offer(event));
    });
  }

  /** Waits up to `graceMs` for the queued events to be sent. */
  async close(graceMs: number): Promise<void> {
    this.#unsubscribe();
    const receivers = [...this.#receivers.values()];
    // A receiver may be stuck on its secret's file, which stopping it would not end.
    const { promise: late, resolve } = Promise.withResolvers<void>();
    const timer = setTimeout(resolve, graceMs);
    await Promise.race([late, Promise.all(receivers.map((receiver) => receiver.draining))]);
    clearTimeout(timer);
    for (const receiver of receivers) receiver.stop();
  }

  #follow({ fleet, compiled: { base } }: FleetIndex): void {
    const old = this.#receivers;
    this.#receivers = new Map(
      listOf(fleet.notify).map((settings) => {
        const key = JSON.stringify([settings, base]);
        return [key, old.get(key) ?? new Receiver(this.needs, settings, base)];
      }),
    );
    for (const [key, receiver] of old) if (!this.#receivers.has(key)) receiver.stop();
  }
}

/** One receiver's events, sent one at a time and in order. */
class Receiver {
  draining: Promise<void> | undefined;
  readonly #waiting: BootEvent[] = [];
  readonly #stopped = new AbortController();
  #socket: Socket | undefined;
  #request: AbortController | undefined;
  #lost = 0;
  #isFailing = false;

  constructor(readonly needs: ReceiverNeeds, readonly settings: Notify, readonly base: string) {}

  offer(event: BootEvent): void {
    const { kinds } = this.settings;
    if (kinds && !kinds.some((kind) => isOfKind(event, kind))) return;
    if (this.#waiting.push(event) > NOTIFY_LIMITS.waiting) {
      this.#waiting.shift();
      this.#lost++;
    }
    this.draining ??= this.#drain();
  }

  stop(): void {
    this.#stopped.abort();
    this.#request?.abort();
    this.#socket?.close();
    this.#socket = undefined;
  }

  async #drain(): Promise<void> {
    await Promise.resolve();
    while (this.#waiting.length > 0 && !this.#stopped.signal.aborted) {
      if (!await this.#deliver(JSON.stringify(this.#waiting.shift()))) this.#lost++;
      // A receiver that lost events only by being slow is reported once it has caught up.
      else if (this.#isFailing || this.#lost > 0 && this.#waiting.length === 0) {
        this.#report("recovered", `takes events again; ${this.#lost} were lost`);
        [this.#isFailing, this.#lost] = [false, 0];
      }
      // A datagram is sent, or fails, without the sockets being read in between.
      await rest();
    }
    this.draining = undefined;
  }

  async #deliver(body: string): Promise<boolean> {
    const { settings } = this;
    const { signal } = this.#stopped;
    for (const waitMs of [...("url" in settings ? NOTIFY_LIMITS.retryMs : []), undefined]) {
      try {
        await ("url" in settings ? this.#post(settings, body) : this.#sendDatagram(settings.udp, body));
        return true;
      } catch (error) {
        if (signal.aborted) break;
        // A URL may hold a token, and the runtime's messages quote it.
        const cause = messageOf((error as Error).cause ?? error).replace(/ for url \(.*?\)/, "");
        if (!this.#isFailing) this.#report("failed", `did not take an event: ${cause}`);
        this.#isFailing = true;
        if (error instanceof Rejection || waitMs === undefined) break;
        await sleep(waitMs, undefined, { signal }).catch(() => {});
      }
    }
    return false;
  }

  async #post({ url, secret }: Extract<Notify, { url: string }>, body: string): Promise<void> {
    const timestamp = String(Math.floor(Date.now() / 1000));
    const headers = new Headers({ "Content-Type": "application/json", "Bootloom-Timestamp": timestamp });
    if (secret) {
      const key = await this.needs.secrets.read(secret, this.base);
      const mac = createHmac("sha256", key).update(`${timestamp}.${body}`);
      headers.set("Bootloom-Signature", `sha256=${mac.digest("hex")}`);
    }
    this.#stopped.signal.throwIfAborted();
    // `AbortSignal.any` would leave an entry on the receiver's own signal for every event.
    const request = this.#request = new AbortController();
    const timer = setTimeout(() => request.abort(new Error("it did not answer in time")), NOTIFY_LIMITS.timeoutMs);
    const { ok, status, body: answer } = await fetch(url, {
      method: "POST",
      headers,
      body,
      signal: request.signal,
      redirect: "manual",
    }).finally(() => clearTimeout(timer));
    await answer?.cancel();
    if (!ok) throw new (status >= 500 || status === 408 || status === 429 ? Error : Rejection)(`it answered ${status}`);
  }

  async #sendDatagram(target: string, body: string): Promise<void> {
    const to = parseAddress(target);
    if (!to) throw new Rejection("expected an address and a port, such as 192.0.2.9:5140 or [2001:db8::9]:5140");
    const { createSocket } = await import("node:dgram");
    this.#stopped.signal.throwIfAborted();
    const socket = this.#socket ??= createSocket(isIP(to.host) === 6 ? "udp6" : "udp4").on("error", () => {});
    await new Promise<void>((resolve, reject) =>
      socket.send(`${body}\n`, to.port, to.host, (error) => error ? reject(error) : resolve())
    );
  }

  #report(outcome: Outcome<"notify">, message: string): void {
    const { settings } = this;
    const name = "url" in settings ? `the webhook at ${URL.parse(settings.url)?.origin}` : `UDP ${settings.udp}`;
    const level = outcome === "failed" || this.#lost > 0 ? "warn" : "info";
    this.needs.events.emit({ kind: "notify", outcome, level, message: `${name} ${message}` });
  }
}
