import type { Host } from "../../infra/types/mod.ts";

export { defineFleet, secret } from "../../infra/dsl.ts";
export type * from "../../infra/types/mod.ts";

/** The hosts of a CSV file, for a fleet's `hosts`. */
export declare function readCsv(path: string | { readonly href: string }): Record<string, Host>;
