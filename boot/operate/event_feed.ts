import { listOf } from "../../infra/values.ts";
import { parseMac } from "../../mod/net/mac.ts";
import type { BootEvent } from "../state/events/event.ts";
import type { EventLog } from "../state/events/log.ts";
import type { FleetInForce } from "../state/live_fleet.ts";
import type { EventPage, EventQuery } from "./control.ts";
import { findHost } from "./inventory.ts";

const DEFAULT_LIMIT = 1000;
/** Events come in bursts, so after the first one a request waits this long for the rest. */
const GATHER_MS = 30;

export interface FeedNeeds {
  readonly fleets: FleetInForce;
  readonly events: Pick<EventLog, "recent" | "subscribe">;
}

/** A filter for the events of one machine, given its host's name, its MAC or its address. */
export function eventsAbout({ fleets }: Pick<FeedNeeds, "fleets">, text: string): (event: BootEvent) => boolean {
  const named = findHost(fleets.current, text);
  const macs = named ? listOf(named.host.mac) : [parseMac(text) ?? text];
  return ({ host, mac, address }) => named && host === named.name || macs.includes(mac!) || address === text;
}

/** `wanted` is a kind, or `kind.outcome`. */
export function isOfKind({ kind, outcome }: BootEvent, wanted: string): boolean {
  return wanted === kind || wanted === `${kind}.${outcome}`;
}

export async function readEvents(needs: FeedNeeds, query: EventQuery): Promise<EventPage> {
  const { after, kind, limit = DEFAULT_LIMIT, wait } = query;
  const isAbout = query.machine === undefined ? undefined : eventsAbout(needs, query.machine);
  const isWanted = (event: BootEvent): boolean => (!kind || isOfKind(event, kind)) && (!isAbout || isAbout(event));
  const read = (): EventPage => {
    const kept = needs.events.recent();
    const all = kept.filter((event) => event.id > (after ?? 0) && isWanted(event));
    const events = after === undefined ? all.slice(Math.max(0, all.length - limit)) : all.slice(0, limit);
    const isCut = after !== undefined && all.length > limit;
    return {
      events,
      last: (isCut ? events.at(-1)?.id ?? after : kept.at(-1)?.id) ?? 0,
      missed: after === undefined ? 0 : Math.max(0, (kept[0]?.id ?? 0) - after - 1),
      run: Math.floor(performance.timeOrigin),
    };
  };
  const page = read();
  if (page.events.length > 0 || !wait || page.last < (after ?? 0)) return page;
  const { promise, resolve } = Promise.withResolvers<void>();
  let timer = setTimeout(resolve, wait * 1000);
  const unsubscribe = needs.events.subscribe((event) => {
    if (!isWanted(event)) return;
    unsubscribe();
    clearTimeout(timer);
    timer = setTimeout(resolve, GATHER_MS);
  });
  await promise;
  unsubscribe();
  return read();
}
