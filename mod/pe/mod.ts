export { MAX_HEADER_SIZE, parsePe, PeError, type PeImage, type PeSection } from "./parse.ts";
export * from "./uki.ts";
