export * from "./message.ts";
export * from "./options.ts";
