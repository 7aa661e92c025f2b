import { rest } from "../collections/turns.ts";

export interface ListingEntry {
  readonly name: string;
  readonly size: number;
  readonly modified: Date;
}

/**
 * A directory as UEFI's ReadDirectory expects it: for each file its name and then `size yyyy-mm-dd hh:mm:ss` in UTC,
 * each ended by a NUL, and one more NUL to end the list.
 */
export async function formatListing(entries: Iterable<ListingEntry>): Promise<Uint8Array<ArrayBuffer>> {
  let text = "";
  for (const { name, size, modified } of entries) {
    if (!name || name.includes("\0")) throw new RangeError(`a listing cannot hold the name ${JSON.stringify(name)}`);
    text += `${name}\0${size} ${modified.toISOString().slice(0, 19).replace("T", " ")}\0`;
    await rest();
  }
  return new TextEncoder().encode(text + "\0");
}
