import type { BootEvent } from "../../state/events/event.ts";
import type { Stage } from "../../state/stage.ts";
import type { Progress } from "./types.ts";

const EVENTS_SHOWN = 40;
/** A machine that was heard from this recently may simply not have got there yet. */
const UNDER_WAY_MS = 10_000;

const NEVER_HEARD = "Nothing from this machine is among the events that the service keeps. Check that it is set to " +
  "boot from the network, and that it is on an interface that the service was given, or behind a relay.";

/** What it means when a machine stops at a stage and no event says why. */
const SILENCES: Readonly<Partial<Record<Stage, string>>> = {
  offered: "it never took the offer. Another DHCP server may have answered first, or our reply does not reach it",
  leased: "it never asked for its file. A firewall may be in the way, or its firmware cannot use this kind of address",
  loader:
    "the loader never asked for its script. Secure Boot may have refused it, or it cannot drive this network card",
  script: "it asked for nothing more. It may be waiting at a menu, have left for another server, or show an error",
  kernel: "the rest is up to the kernel, so look at the machine's console",
  installing: "the installer has not reported its end yet",
};

/** How far a machine's last boot got, from its events, oldest first. */
export function progressOf(all: readonly BootEvent[], now: number): Progress {
  const own = all.filter(({ kind }) => kind !== "admin");
  if (own.length === 0) return { finding: NEVER_HEARD, events: [] };
  const events = own.slice(Math.max(0, own.findLastIndex(isStart)));
  const reachedAt = events.findLastIndex(({ stage }) => stage !== undefined);
  const stage = events[reachedAt]?.stage;
  const isOver = stage === "installed" || stage === "local";
  const trouble = isOver ? undefined : events.slice(Math.max(0, reachedAt)).findLast(({ level }) => level !== "info");
  const lead = reachedAt < 0 || trouble === events[reachedAt] ? undefined : describe(events[reachedAt], events);
  const isRecent = now - Date.parse(events.at(-1)!.time) < UNDER_WAY_MS;
  const silence = stage && SILENCES[stage];
  const hasFile = events.some(({ kind, path }) => kind === "dhcp" && path !== undefined);
  const fetched = events.slice(reachedAt + 1).findLast(({ outcome }) => outcome === "sent");
  const cause = trouble?.message ??
    (!stage
      ? events.at(-1)!.message
      : (stage === "offered" || stage === "leased") && fetched
      ? fetched.message
      : stage === "leased" && !hasFile
      ? undefined
      : silence && (isRecent && stage !== "installing" && stage !== "kernel" ? "it may still be under way" : silence));
  const finding = [lead, cause].filter(Boolean).join("; ");
  return { stage, finding: `${finding[0].toUpperCase()}${finding.slice(1)}.`, events: events.slice(-EVENTS_SHOWN) };
}

/** A boot starts with the firmware's DHCP request. iPXE's starts one only if no loader was sent just before it. */
function isStart({ kind, outcome, client }: BootEvent, at: number, events: readonly BootEvent[]): boolean {
  if (!kind.startsWith("dhcp") || client === "dhcp" || !["offer", "ignored"].includes(outcome!)) return false;
  // In proxy mode, the machine's request to the other server is logged as ignored. That is not a new boot.
  const isAside = outcome === "ignored" && events[at].level === "info" && events[at].stage === undefined && at > 0 &&
    Date.parse(events[at].time) - Date.parse(events[at - 1].time) < UNDER_WAY_MS;
  if (isAside || client !== "ipxe") return !isAside;
  while (--at >= 0 && [undefined, "offered", "leased"].includes(events[at].stage));
  return events[at]?.stage !== "loader";
}

function describe({ stage, message, profile }: BootEvent, events: readonly BootEvent[]): string {
  const path = events.findLast(({ kind, path }) => kind.startsWith("dhcp") && path !== undefined)?.path;
  if (stage === "offered" || stage === "leased") {
    if (path === undefined) return message;
    const scheme = /^(https?):/.exec(path)?.[1];
    return `offered ${scheme ? `an ${scheme.toUpperCase()} URL` : "a file by TFTP"}`;
  }
  if (stage === "loader") return "fetched its loader";
  if (stage === "script") return `fetched the script for ${profile}`;
  if (stage === "kernel") return `fetched the kernel of ${profile}`;
  if (stage === "installing") return `started the install ${profile}`;
  return stage === "local" ? "was sent on to its own disk" : message;
}
