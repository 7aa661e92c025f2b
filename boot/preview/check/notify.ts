import type { Faults } from "../../../infra/fault.ts";
import type { Fleet } from "../../../infra/types/mod.ts";
import { listOf } from "../../../infra/values.ts";
import { parseAddress } from "../../../mod/net/host_port.ts";
import { suggest } from "../../../mod/text/suggest.ts";
import { OUTCOMES } from "../../state/events/event.ts";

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
    for (const [kind] of (receiver.kinds ?? []).map((entry) => entry.split("."))) {
      if (KINDS.includes(kind)) continue;
      faults.warn([...path, "kinds"], `no event of kind ${JSON.stringify(kind)} is sent`, suggest(kind, KINDS));
    }
  });
}
