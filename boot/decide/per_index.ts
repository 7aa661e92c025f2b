import type { FleetIndex } from "../../infra/fleet_index.ts";

/** Makes a value once for each revision, and keeps it as long as the revision is in memory. */
export function perIndex<T extends object>(make: (index: FleetIndex) => T): (index: FleetIndex) => T {
  const made = new WeakMap<FleetIndex, T>();
  return (index) => {
    let value = made.get(index);
    if (!value) made.set(index, value = make(index));
    return value;
  };
}
