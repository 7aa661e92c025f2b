export * from "./cache.ts";
export type { Progress } from "./download.ts";
export * from "./error.ts";
export { redactUrl, type Source } from "./source.ts";
