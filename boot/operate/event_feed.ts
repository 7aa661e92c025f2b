import { listOf } from "../../infra/values.ts";
import { parseMac } from "../../mod/net/mac.ts";
import type { Core } from "../state/core.ts";
import type { BootEvent } from "../state/events/event.ts";
import type { EventPage, EventQuery } from "./control.ts";
import { findHost } from "./inventory.ts";

const DEFAULT_LIMIT = 1000;
/** Events come in bursts, and one answer should carry a burst. */
const GATHER_MS = 30;

/** Tells the events of one machine, given its host's name, its MAC or its address. */
export function eventsAbout(core: Core, text: string): (event: BootEvent) => boolean {
  const named = findHost(core.fleets.current, text);
  const macs = named ? listOf(named.host.mac) : [parseMac(text) ?? text];
  return ({ host, mac, address }) => named && host === named.name || macs.includes(mac!) || address === text;
}

/** `wanted` is a kind, or `kind.outcome`. */
export function isOfKind({ kind, outcome }: BootEvent, wanted: string): boolean {
  return wanted === kind || wanted === `${kind}.${outcome}`;
}

export async function readEvents(core: Core, query: EventQuery): Promise<EventPage> {
  const { after, kind, limit = DEFAULT_LIMIT, wait } = query;
  const isAbout = query.machine === undefined ? undefined : eventsAbout(core, query.machine);
  const isWanted = (event: BootEvent): boolean => (!kind || isOfKind(event, kind)) && (!isAbout || isAbout(event));
  const read = (): EventPage => {
    const kept = core.events.recent();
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
  const unsubscribe = core.events.subscribe((event) => {
    if (!isWanted(event)) return;
    unsubscribe();
    clearTimeout(timer);
    timer = setTimeout(resolve, GATHER_MS);
  });
  await promise;
  unsubscribe();
  return read();
}
