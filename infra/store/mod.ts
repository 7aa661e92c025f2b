export * from "./database.ts";
export * from "./files.ts";
export * from "./lock.ts";
export * from "./records.ts";
export * from "./revisions.ts";
export * from "./state.ts";
