// The System Use Sharing Protocol (IEEE P1281) and Rock Ridge (IEEE P1282).
import { Buffer } from "node:buffer";
import { damaged, type Fields, SECTOR, type Source } from "./volume.ts";

export interface RockRidge {
  name?: string;
  linkTarget?: string;
  /** The sector of a folder that belongs here, but was moved to stay within ISO 9660's limit of eight levels. */
  child?: number;
  /** This record is a moved folder at its new place. */
  relocated?: boolean;
  compressed?: boolean;
}

const MAX_CONTINUATIONS = 16;
const COMPONENT = { continues: 1, current: 2, parent: 4, root: 8 };

/** How many bytes to skip in each record's system use area. Undefined when the root record does not announce SUSP. */
export function suspSkip(rootArea: Fields): number | undefined {
  return rootArea.length >= 7 && rootArea.latin1(0, 6) === "SP\x07\x01\xbe\xef" ? rootArea.uint(6, 1) : undefined;
}

export function readRockRidge(source: Source, area: Fields): RockRidge {
  const found: RockRidge = {};
  const name: Uint8Array[] = [];
  const link: Fields[] = [];
  for (const entry of entries(source, area)) {
    const signature = entry.latin1(0, 2);
    if (signature === "NM") name.push(entry.slice(5, entry.length - 5).bytes);
    else if (signature === "SL") link.push(entry.slice(5, entry.length - 5));
    else if (signature === "CL") found.child = entry.uint(4, 4);
    else if (signature === "RE") found.relocated = true;
    else if (signature === "ZF") found.compressed = true;
  }
  if (name.length) found.name = Buffer.concat(name).toString();
  if (link.length) found.linkTarget = linkTarget(link);
  return found;
}

function* entries(source: Source, first: Fields): Generator<Fields> {
  let area: Fields | undefined = first;
  for (let hops = 0; area; hops++) {
    if (hops > MAX_CONTINUATIONS) throw damaged("a Rock Ridge record continues without end");
    let next: Fields | undefined;
    for (let at = 0; at + 4 <= area.length;) {
      const length = area.uint(at + 2, 1);
      if (length < 4 || area.latin1(at, 2) === "ST") break;
      const entry = area.slice(at, length);
      at += length;
      if (entry.latin1(0, 2) !== "CE") yield entry;
      else {
        const start = entry.uint(4, 4) * SECTOR + entry.uint(12, 4);
        next = source.read(start, Math.min(entry.uint(20, 4), SECTOR), "a Rock Ridge record");
      }
    }
    area = next;
  }
}

function linkTarget(records: Fields[]): string {
  const parts: Uint8Array[] = [];
  let separator = "";
  for (const record of records) {
    for (let at = 0; at < record.length;) {
      const flags = record.uint(at, 1);
      const text = record.slice(at + 2, record.uint(at + 1, 1)).bytes;
      at += 2 + text.length;
      const special = flags & COMPONENT.root
        ? "/"
        : flags & COMPONENT.parent
        ? ".."
        : flags & COMPONENT.current
        ? "."
        : "";
      parts.push(Buffer.from(separator + special), text);
      separator = flags & (COMPONENT.continues | COMPONENT.root) ? "" : "/";
    }
  }
  return Buffer.concat(parts).toString();
}
