export { encodeScriptImage } from "./script_image.ts";
