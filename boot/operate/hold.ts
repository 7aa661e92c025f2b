// Which changes of a fleet file are too dangerous to make without an operator's consent.
import type { FleetIndex, NamedHost } from "../../infra/fleet_index.ts";
import { forEachPaced } from "../../infra/pace.ts";
import { listOf } from "../../infra/values.ts";
import { counted } from "../../mod/text/counted.ts";
import type { Hold } from "./control.ts";

const LARGE_SHARE = 1 / 4;
/** Removing one host is routine, and so is removing two unless they are most of the fleet. */
const FEWEST_HELD = 3;
/** Hosts that are dropped within this time count as one loss, since a file may shrink in several steps. */
export const ONE_LOSS_MS = 600_000;
const NAMES_IN_MESSAGE = 10;
const NAMES_KEPT = 100;

/** A valid fleet that waits for an operator. */
export class HeldError extends Error {
  override name = "HeldError";
  readonly hold: Hold;

  constructor(erased: readonly string[], drop: Drop | undefined) {
    super(
      [
        erased.length > 0 && `start an install on ${someOf(erased, NAMES_IN_MESSAGE)}`,
        drop && `drop ${describeDrop(drop, NAMES_IN_MESSAGE)}`,
      ].filter(Boolean).map((what) => `it would ${what}`).join(", and "),
    );
    this.hold = {
      installs: erased.slice(0, NAMES_KEPT),
      installCount: erased.length,
      dropped: drop?.names.slice(0, NAMES_KEPT) ?? [],
      droppedCount: drop?.names.length ?? 0,
    };
  }
}

/** A loss of a large share of the hosts. */
export interface Drop {
  readonly names: readonly string[];
  /** How many more were lost by the changes just before this one. */
  readonly earlier: number;
  readonly total: number;
}

interface Reload {
  readonly revision: number;
  readonly hostsBefore: number;
  readonly at: number;
}

/** The latest unbroken run of revisions that nobody asked for. */
export class RecentReloads {
  #run: Reload[] = [];

  constructor(readonly now: () => number = () => performance.now()) {}

  add(before: FleetIndex, revision: number): void {
    this.#run = [...this.#endingAt(before), { revision, hostsBefore: before.hostCount, at: this.now() }];
  }

  /** The most hosts that the fleet had before any of them. */
  peak(current: FleetIndex): number {
    return Math.max(0, ...this.#endingAt(current).map(({ hostsBefore }) => hostsBefore));
  }

  #endingAt({ revision }: FleetIndex): Reload[] {
    return this.#run.at(-1)?.revision === revision ? this.#run.filter(({ at }) => this.now() - at < ONE_LOSS_MS) : [];
  }
}

/** `peak` is the number of hosts before earlier changes that count towards the same loss. */
export async function largeDrop(before: FleetIndex, after: FleetIndex, peak = 0): Promise<Drop | undefined> {
  const names: string[] = [];
  await forEachPaced(before.hosts(), (named) => {
    if (!isIn(after, named, before)) names.push(named.name);
  });
  const total = Math.max(peak, before.hostCount);
  const earlier = total - before.hostCount;
  const lost = names.length + earlier;
  const isLarge = lost >= FEWEST_HELD && lost > total * LARGE_SHARE || lost > total / 2;
  return names.length > 1 && isLarge ? { names, earlier, total } : undefined;
}

export function describeDrop({ names, earlier, total }: Drop, most: number): string {
  const more = earlier > 0 ? `, after ${earlier} that recent reloads dropped` : "";
  return `${names.length} of ${counted(total, "host")} (${someOf(names, most)})${more}`;
}

/** Lists the first `most` names, and counts the rest. */
export function someOf(names: readonly string[], most: number): string {
  return names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");
}

/** Whether `other` declares the machine that is this host in `own`, perhaps under another name or with a new card. */
export function isIn(other: FleetIndex, named: NamedHost, own: FleetIndex): boolean {
  if (idsOf(named).some((id) => other.hostWith(id))) return true;
  // The name alone shows nothing if it has passed from one machine to another, as when hosts are renumbered.
  const namesake = other.hostNamed(named.name);
  return namesake !== undefined && !idsOf(namesake).some((id) => own.hostWith(id));
}

export function idsOf({ host }: NamedHost): string[] {
  return [...listOf(host.mac), ...listOf(host.uuid)];
}
