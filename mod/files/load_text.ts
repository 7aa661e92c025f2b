import { assertTextFile, type DecodedText, decodeText } from "../text/decode.ts";
import { laneAround } from "./lanes.ts";

/** Like `readTextFile`, without blocking. It is for the small files that a fleet names: secrets, keys, certificates. */
export function loadTextFile(path: string, maxBytes: number): Promise<DecodedText> {
  return laneAround(path).run(path, async () => {
    assertTextFile(await Deno.stat(path), maxBytes);
    return decodeText(await Deno.readFile(path));
  });
}
