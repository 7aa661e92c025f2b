import { Buffer } from "node:buffer";
import { isPlaceholderUuid } from "../../../mod/net/uuid.ts";

const MAX_FACTS = 16;
const MAX_FACT_LENGTH = 200;
const SETTINGS = ["serial", "manufacturer", "product", "asset", "platform", "buildarch", "version"];
/** Few builds have `memsize`, but all can read SMBIOS, whose type 19 gives the first and last KiB of each range. */
const MEMORY_RANGES = Array.from({ length: 8 }, (_, range) => `\${smbios/${range}.19.4.8:hexraw}`);

/** What a script asks iPXE to say of its machine. */
export const FACTS_QUERY: string = [
  "uuid=${uuid}",
  ...SETTINGS.map((name) => `${name}=\${${name}:uristring}`),
  `ranges=${MEMORY_RANGES.join("")}`,
].join("&");

/** The facts in a query, bounded in number and length. An operator's own script may send others. */
export function readFacts(query: URLSearchParams): Record<string, string> {
  const facts = [...query]
    .map(([name, value]) => name === "ranges" ? ["memory", memoryOf(value)] : [name, value.slice(0, MAX_FACT_LENGTH)])
    .filter(([name, value]) =>
      /^[a-z][a-z0-9_-]{0,31}$/.test(name) && value && !(name === "uuid" && isPlaceholderUuid(value))
    );
  return Object.fromEntries(facts.slice(0, MAX_FACTS));
}

function memoryOf(ranges: string): string {
  const bytes = Buffer.from(ranges, "hex");
  let kibibytes = 0;
  for (let at = 0; at + 8 <= bytes.length; at += 8) {
    kibibytes += bytes.readUInt32LE(at + 4) - bytes.readUInt32LE(at) + 1;
  }
  return kibibytes >= 1024 ? `${Math.round(kibibytes / 1024)} MiB` : "";
}
