import { FleetError, type Path } from "../fault.ts";

export const MAX_FLEET_BYTES = 64 << 20;
export const MAX_DEPTH = 32;

/** Refuses what JSON would lose or change, so that a fleet means the same in every format and once stored. */
export function assertPlain(value: unknown, path: (string | number)[] = []): void {
  if (path.length > MAX_DEPTH) refuse(path.slice(0, 4), `nests more than ${MAX_DEPTH} deep, or holds itself`);
  if (typeof value === "number" && !Number.isFinite(value)) refuse(path, `is ${value}`);
  if (["function", "bigint", "symbol"].includes(typeof value)) refuse(path, `is a ${typeof value}`);
  if (typeof value !== "object" || value === null) return;
  const isList = Array.isArray(value);
  if (!isList && ![Object.prototype, null].includes(Object.getPrototypeOf(value))) {
    refuse(path, `is a ${value.constructor?.name ?? "class instance"}`);
  }
  for (const key of isList ? value.keys() : Object.keys(value)) {
    const item = (value as Record<string | number, unknown>)[key];
    path.push(key);
    if (key === "__proto__") refuse(path, "is a name that JavaScript keeps for itself");
    if (isList && item === undefined) refuse(path, "is undefined");
    assertPlain(item, path);
    path.pop();
  }
}

function refuse(path: Path, problem: string): never {
  const hint = "a fleet holds only text, numbers, true, false, null, lists and plain objects";
  throw new FleetError([{ severity: "error", path, message: `this value ${problem}`, hint }]);
}
