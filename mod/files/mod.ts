export { fileStall, type Lane, laneAround, laneOf, StalledError } from "./lanes.ts";
export { loadTextFile } from "./load_text.ts";
export { type OpenFile, openFile } from "./open_file.ts";
