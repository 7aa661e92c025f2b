export * from "./option_value.ts";
export * from "./options.ts";
export * from "./packet.ts";
