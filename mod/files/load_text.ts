import { assertTextFile, type DecodedText, decodeText } from "../text/decode.ts";
import { laneOf } from "./lanes.ts";

/** Like `readTextFile`, without blocking. It is for the few small files that a fleet names: secrets, keys, certificates. */
export function loadTextFile(path: string, maxBytes: number): Promise<DecodedText> {
  return laneOf("text files").run(path, async () => {
    assertTextFile(await Deno.stat(path), maxBytes);
    return decodeText(await Deno.readFile(path));
  });
}
