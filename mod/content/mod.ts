export * from "./content.ts";
export * from "./reader.ts";
