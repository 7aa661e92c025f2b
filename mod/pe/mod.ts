export { MAX_HEADER_SIZE, parsePe, PeArchError, PeError, type PeImage, type PeSection } from "./parse.ts";
export * from "./uki.ts";
