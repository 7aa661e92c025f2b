export { TlsError } from "./libssl.ts";
export * from "./terminator.ts";
export type * from "./types.ts";
