// ECMA-119, with Joliet's second tree of UCS-2 names.
import { readRockRidge, type RockRidge, suspSkip } from "./rock_ridge.ts";
import {
  damaged,
  type Fields,
  type Folder,
  isUsableName,
  type Node,
  type Run,
  SECTOR,
  type Source,
  utf16be,
  type Volume,
} from "./volume.ts";

const DESCRIPTOR = { primary: 1, supplementary: 2 };
const FLAG = { folder: 2, associated: 4, continues: 128 };

interface Tree {
  readonly source: Source;
  readonly joliet: boolean;
  /** Set when the records carry Rock Ridge. */
  readonly skip?: number;
}

/** The tree with the best names: Rock Ridge, then Joliet, then plain. */
export function readIso9660(source: Source, descriptors: readonly Fields[]): Volume | undefined {
  const ofType = (type: number): Fields[] =>
    descriptors.filter((sector) => sector.latin1(1, 5) === "CD001" && sector.uint(0, 1) === type);
  const [primary] = ofType(DESCRIPTOR.primary);
  if (!primary) return undefined;
  if (primary.uint(128, 2) !== SECTOR) throw damaged(`its blocks have ${primary.uint(128, 2)} bytes, not ${SECTOR}`);
  source.require(0, primary.uint(80, 4) * SECTOR, "the volume");
  const label = primary.latin1(40, 32).replace(/[ \0]+$/, "");
  const rootOf = (descriptor: Fields): number => startOf(descriptor.slice(156, 34));

  const skip = suspSkip(systemUse(ownRecord(source, rootOf(primary)), 0));
  if (skip !== undefined) {
    return { format: "rock-ridge", label, root: folderAt({ source, joliet: false, skip }, rootOf(primary)) };
  }
  const joliet = ofType(DESCRIPTOR.supplementary).find((sector) => /^%\/[@CE]/.test(sector.latin1(88, 3)));
  const root = folderAt({ source, joliet: Boolean(joliet) }, rootOf(joliet ?? primary));
  return { format: joliet ? "joliet" : "iso9660", label, root };
}

/** Where a record's data starts: after its extended attributes, if it has any. */
function startOf(record: Fields): number {
  return (bothEndian(record, 2) + record.uint(1, 1)) * SECTOR;
}

/** Numbers are stored in both byte orders. Comparing the two detects most damage. */
function bothEndian(record: Fields, at: number): number {
  const { bytes } = record.slice(at, 8);
  if (![0, 1, 2, 3].every((i) => bytes[i] === bytes[7 - i])) throw damaged("a directory record disagrees with itself");
  return record.uint(at, 4);
}

function systemUse(record: Fields, skip: number): Fields {
  const start = Math.min(33 + (record.uint(32, 1) | 1) + skip, record.length);
  return record.slice(start, record.length - start);
}

/** A folder's first record, ".", which gives its size. */
function ownRecord(source: Source, start: number): Fields {
  const sector = source.read(start, SECTOR, "a folder");
  const isOwn = sector.uint(0, 1) >= 34 && sector.latin1(32, 2) === "\x01\0" && sector.uint(25, 1) & FLAG.folder;
  if (!isOwn) throw damaged(`there is no folder at byte ${start}`);
  return sector.slice(0, sector.uint(0, 1));
}

function folderAt(tree: Tree, start: number): Folder {
  return { kind: "folder", id: start, read: () => readFolder(tree, start) };
}

function* records(data: Fields): Generator<Fields> {
  for (let at = 0; at < data.length;) {
    const length = data.uint(at, 1);
    if (length) yield data.slice(at, length);
    // A record never crosses a sector, so zeros fill the rest of one.
    at += length || SECTOR - at % SECTOR;
  }
}

function readFolder(tree: Tree, start: number): Map<string, Node> {
  const { source, skip } = tree;
  const children = new Map<string, Node>();
  let runs: Run[] = [];
  for (const record of records(source.read(start, bothEndian(ownRecord(source, start), 10), "a folder"))) {
    const flags = record.uint(25, 1);
    const id = record.slice(33, record.uint(32, 1));
    if ((id.length === 1 && id.uint(0, 1) <= 1) || flags & FLAG.associated) continue;
    runs.push({ start: startOf(record), length: bothEndian(record, 10) });
    // A file of 4 GiB or more is a series of records.
    if (flags & FLAG.continues) continue;
    const extra = skip === undefined ? {} : readRockRidge(source, systemUse(record, skip));
    const name = extra.name ?? (tree.joliet ? utf16be(id.bytes) : id.latin1(0, id.length)).replace(/\.?(;\d+)?$/, "");
    if (!extra.relocated && isUsableName(name) && !children.has(name)) {
      children.set(name, nodeOf(tree, record, extra, runs));
    }
    runs = [];
  }
  if (runs.length) throw damaged("the last part of a file is missing");
  return children;
}

function nodeOf(tree: Tree, record: Fields, extra: RockRidge, runs: Run[]): Node {
  if (extra.child !== undefined) return folderAt(tree, extra.child * SECTOR);
  if (record.uint(25, 1) & FLAG.folder) return folderAt(tree, startOf(record));
  if (extra.linkTarget !== undefined) return { kind: "link", target: extra.linkTarget };
  if (extra.compressed) return { kind: "unreadable", reason: "it is compressed with zisofs" };
  if (record.uint(26, 1)) return { kind: "unreadable", reason: "it is interleaved" };
  return { kind: "file", runs };
}
