import type { AuditEntry, State, Transaction } from "../../infra/store/mod.ts";
import { messageOf } from "../../mod/text/printable.ts";
import type { AdminAction, Emitter, EventDetails } from "../state/events/event.ts";

export const AUDIT_KEPT = 10_000;
const DROPPED_AT_ONCE = 100;

export interface AuditNeeds {
  readonly state: Pick<State, "all" | "transact">;
  readonly events: Emitter;
}

/** Who did what. It becomes an audit entry and an `admin` event. */
export interface Action {
  readonly actor: string;
  readonly action: AdminAction;
  readonly detail: string;
  /** Further fields of the event. */
  readonly about?: Partial<EventDetails>;
}

/** Writes a change and its audit entry in one commit, and then emits the event. */
export async function transactWithAudit<T>(
  { state, events }: AuditNeeds,
  { actor, action, detail, about }: Action,
  change: (transaction: Transaction) => T,
): Promise<T> {
  const result = await state.transact((transaction) => {
    writeAudit(state, transaction, { actor, action, detail });
    return change(transaction);
  });
  events.emit({ kind: "admin", outcome: action, ...about, actor, message: `${action} by ${actor}: ${detail}` });
  return result;
}

/** Records an action that has already succeeded. If the entry cannot be written, that is an event and not an error. */
export async function auditAfterwards(needs: AuditNeeds, done: Action): Promise<void> {
  await transactWithAudit(needs, done, () => {}).catch((error) => {
    const message = `${done.action} by ${done.actor} is missing from the audit trail: ${messageOf(error)}`;
    needs.events.emit({ kind: "admin", outcome: "failed", level: "error", message });
  });
}

/** Adds an entry to a transaction, and deletes the oldest entries when the trail is full. */
export function writeAudit(state: Pick<State, "all">, transaction: Transaction, entry: Omit<AuditEntry, "time">): void {
  const time = Date.now();
  const kept = state.all("audit");
  if (kept.size >= AUDIT_KEPT) {
    // The table is read in the order of its keys and then only added to, so the oldest entries come first.
    for (const key of kept.keys().take(DROPPED_AT_ONCE)) transaction.delete("audit", key);
  }
  // The key's second part orders this process's entries within a millisecond. The third makes it unique among nodes.
  const within = Math.floor(performance.now() * 1000).toString(36).padStart(10, "0");
  const key = `${String(time).padStart(15, "0")}-${within}-${crypto.randomUUID().slice(0, 8)}`;
  transaction.set("audit", key, { time, ...entry, detail: entry.detail.slice(0, 2000) });
}

/** The newest entries, oldest first. */
export function readAudit(state: Pick<State, "all">, limit: number): AuditEntry[] {
  const entries = state.all("audit");
  const keys = [...entries.keys()].sort();
  return keys.slice(Math.max(0, keys.length - limit)).map((key) => entries.get(key)!);
}
