import type { Fleet, Secret } from "./types/mod.ts";

/** Declares a fleet. It changes nothing: it is here so that an editor can check the fleet's keys and names. */
export function defineFleet<
  P extends string = never,
  T extends string = never,
  N extends string = never,
  H extends string = never,
>(
  fleet: Fleet<P, T, N, H>,
): Fleet {
  return fleet as Fleet;
}

/**
 * A value that the service reads, when it needs it, from its environment or from a file (relative to the fleet file).
 * `secret("NAME")` is short for `secret({ env: "NAME" })`.
 */
export function secret(source: string | Secret["secret"]): Secret {
  const value = { secret: typeof source === "string" ? { env: source } : source };
  return Object.defineProperty(value, "toString", {
    value: (): never => {
      throw new TypeError("a secret cannot be joined into text; put it in vars and write {{ vars.name }} in the text");
    },
  });
}
