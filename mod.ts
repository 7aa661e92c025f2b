// What a fleet file imports from "bootloom".
export { readCsv } from "./infra/csv.ts";
export { defineFleet, secret } from "./infra/dsl.ts";
export type * from "./infra/types/mod.ts";
