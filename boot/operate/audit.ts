import type { AuditEntry, State, Transaction } from "../../infra/store/mod.ts";

export const AUDIT_KEPT = 10_000;
const DROPPED_AT_ONCE = 100;

/** Adds an entry in the same commit as the change that it tells of, and drops the oldest beyond the limit. */
export function writeAudit(state: State, transaction: Transaction, entry: Omit<AuditEntry, "time">): void {
  const time = Date.now();
  const kept = state.all("audit");
  if (kept.size >= AUDIT_KEPT) {
    for (const key of [...kept.keys()].sort().slice(0, DROPPED_AT_ONCE)) transaction.delete("audit", key);
  }
  // The second part orders this process's entries within a millisecond, and the third keeps nodes apart.
  const within = Math.floor(performance.now() * 1000).toString(36).padStart(10, "0");
  const key = `${String(time).padStart(15, "0")}-${within}-${crypto.randomUUID().slice(0, 8)}`;
  transaction.set("audit", key, { time, ...entry, detail: entry.detail.slice(0, 2000) });
}

/** The newest entries, oldest first. */
export function readAudit(state: State, limit: number): AuditEntry[] {
  const keys = [...state.all("audit").keys()].sort();
  return keys.slice(Math.max(0, keys.length - limit)).map((key) => state.get("audit", key)!);
}
