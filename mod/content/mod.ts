export * from "./content.ts";
export * from "./open_content.ts";
export * from "./reader.ts";
export * from "./shared_blocks.ts";
