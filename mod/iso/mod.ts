export { type Entry, type Image, openImage } from "./image.ts";
export { detectLayout, type Layout, LayoutError } from "./layout.ts";
export { ImageError } from "./volume.ts";
