import type { Faults, Path } from "../../../infra/fault.ts";
import type { Fleet } from "../../../infra/types/mod.ts";
import { listOf } from "../../../infra/values.ts";
import { parseAddress } from "../../../mod/net/host_port.ts";
import { suggest } from "../../../mod/text/suggest.ts";
import { type EventKind, OUTCOMES } from "../../state/events/event.ts";

/** Every kind of event but `notify`, which is never delivered. */
const KINDS = Object.keys(OUTCOMES).filter((kind) => kind !== "notify");

/** Warns of receivers that would never get what they ask for. */
export function adviseOnNotify({ notify }: Fleet, faults: Faults): void {
  listOf(notify).forEach((receiver, place) => {
    const path = Array.isArray(notify) ? ["notify", place] : ["notify"];
    if ("udp" in receiver && !parseAddress(receiver.udp)?.port) {
      faults.warn(
        [...path, "udp"],
        `nothing can be sent to ${JSON.stringify(receiver.udp)}`,
        'give a port from 1 to 65535, as in "192.0.2.9:5140" or "[2001:db8::9]:5140"',
      );
    }
    if ("url" in receiver && URL.parse(receiver.url)?.port === "0") {
      faults.warn([...path, "url"], "nothing can be sent to port 0", "give a port from 1 to 65535");
    }
    for (const entry of receiver.kinds ?? []) adviseOnKind(entry, [...path, "kinds"], faults);
  });
}

/** `entry` is a kind, or `kind.outcome`. */
function adviseOnKind(entry: string, path: Path, faults: Faults): void {
  const [kind, ...rest] = entry.split(".");
  if (!KINDS.includes(kind)) {
    return faults.warn(path, `no event of kind ${JSON.stringify(kind)} is sent`, suggest(kind, KINDS));
  }
  const outcomes: readonly string[] = OUTCOMES[kind as EventKind];
  const outcome = rest.join(".");
  if (rest.length === 0 || outcomes.includes(outcome)) return;
  const hint = outcomes.length > 0 ? suggest(outcome, outcomes) : `it has no outcomes, so write "${kind}" alone`;
  faults.warn(path, `no event of kind "${kind}" has the outcome ${JSON.stringify(outcome)}`, hint);
}
