// ECMA-167 as UDF 1.02 to 2.01 use it on read-only discs. Windows media are UDF 1.02.
import { Buffer } from "node:buffer";
import {
  damaged,
  Fields,
  type Folder,
  ImageError,
  isUsableName,
  MAX_FOLDER_BYTES,
  type Node,
  type Run,
  SECTOR,
  type Source,
  utf16be,
  type Volume,
} from "./volume.ts";

const TAG = {
  anchor: 2,
  partition: 5,
  logicalVolume: 6,
  terminator: 8,
  fileSet: 256,
  fileIdentifier: 257,
  allocationExtent: 258,
  fileEntry: 261,
  extendedFileEntry: 266,
};
const FILE_TYPE = { folder: 4, file: 5, link: 12 };
const ALLOCATION = { short: 0, long: 1, embedded: 3 };
const EXTENT = { recorded: 0, continuation: 3 };
const DELETED_OR_PARENT = 4 | 8;
const ANCHOR_SECTOR = 256;
const MAX_CONTINUATIONS = 64;
const MAX_LINK_BYTES = 4096;

interface Disc {
  readonly source: Source;
  /** The first sector of each partition, by its place in the volume's map. */
  readonly partitions: readonly number[];
}

export function readUdf(source: Source, descriptors: readonly Fields[]): Volume | undefined {
  if (!descriptors.some((sector) => /^NSR0[23]$/.test(sector.latin1(1, 5)))) return undefined;
  const anchor = readTagged(source, ANCHOR_SECTOR * SECTOR, "the UDF anchor", TAG.anchor);
  const starts = new Map<number, number>();
  let volume: Fields | undefined;
  for (let i = 0; i < Math.min(anchor.uint(16, 4) / SECTOR, 64); i++) {
    const sector = source.read((anchor.uint(20, 4) + i) * SECTOR, SECTOR, "a UDF volume descriptor");
    const tag = sector.uint(0, 2);
    if (tag === TAG.terminator || tag === 0) break;
    checkTag(sector, "a UDF volume descriptor", [tag]);
    if (tag === TAG.logicalVolume) volume = sector;
    if (tag === TAG.partition) {
      source.require(sector.uint(188, 4) * SECTOR, sector.uint(192, 4) * SECTOR, "the UDF partition");
      starts.set(sector.uint(22, 2), sector.uint(188, 4));
    }
  }
  if (!volume) throw damaged("it has no UDF logical volume");
  if (volume.uint(212, 4) !== SECTOR) throw new ImageError(`the ISO's UDF blocks are not of ${SECTOR} bytes`);
  const disc = { source, partitions: partitionMap(volume, starts) };
  const fileSet = readTagged(source, longAddress(disc, volume, 248), "the UDF file set", TAG.fileSet);
  const root = readNode(disc, fileSet.slice(400, 16));
  if (root.kind !== "folder") throw damaged("the UDF root is not a folder");
  return { format: "udf", label: decodeName(volume.slice(84, Math.min(volume.uint(211, 1), 127))), root };
}

function partitionMap(volume: Fields, starts: Map<number, number>): number[] {
  const partitions = [];
  for (let i = 0, at = 440; i < volume.uint(268, 4); i++, at += 6) {
    if (volume.uint(at, 1) !== 1) {
      throw new ImageError("the ISO has a UDF metadata, virtual or sparable partition, which Bootloom cannot read");
    }
    const start = starts.get(volume.uint(at + 4, 2));
    if (start === undefined) throw damaged("a UDF partition is missing");
    partitions.push(start);
  }
  return partitions;
}

function address(disc: Disc, partition: number, block: number): number {
  if (partition >= disc.partitions.length) throw damaged("a UDF address names no partition");
  return (disc.partitions[partition] + block) * SECTOR;
}

function longAddress(disc: Disc, fields: Fields, at: number): number {
  return address(disc, fields.uint(at + 8, 2), fields.uint(at + 4, 4));
}

function readTagged(source: Source, start: number, what: string, ...tags: number[]): Fields {
  const sector = source.read(start, SECTOR, what);
  checkTag(sector, what, tags);
  return sector;
}

function checkTag(fields: Fields, what: string, tags: number[]): void {
  if (!tags.includes(fields.uint(0, 2))) throw damaged(`${what} is missing`);
  const sum = fields.slice(0, 16).bytes.reduce((total, byte, i) => i === 4 ? total : total + byte, 0) & 255;
  if (sum !== fields.uint(4, 1) || crc16(fields.slice(16, fields.uint(10, 2)).bytes) !== fields.uint(8, 2)) {
    throw damaged(`${what} fails its checksum`);
  }
}

/** CRC-ITU-T: x^16 + x^12 + x^5 + 1. */
function crc16(bytes: Uint8Array): number {
  let crc = 0;
  for (const byte of bytes) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc;
}

/** The first byte says whether characters have 8 or 16 bits. */
function decodeName(field: Fields): string {
  if (field.length === 0) return "";
  return field.uint(0, 1) === 16 ? utf16be(field.bytes.subarray(1)) : field.latin1(1, field.length - 1);
}

function readNode(disc: Disc, pointer: Fields): Node {
  const start = longAddress(disc, pointer, 0);
  const entry = readTagged(disc.source, start, "a UDF file entry", TAG.fileEntry, TAG.extendedFileEntry);
  const runs = readRuns(disc, entry, start, pointer.uint(8, 2));
  switch (entry.uint(27, 1)) {
    case FILE_TYPE.folder:
      return folderOf(disc, start, runs);
    case FILE_TYPE.file:
      return { kind: "file", runs };
    case FILE_TYPE.link:
      return { kind: "link", target: linkTarget(readData(disc, runs, MAX_LINK_BYTES)) };
    default:
      return { kind: "unreadable", reason: "it is not a regular file" };
  }
}

function readRuns(disc: Disc, entry: Fields, entryStart: number, partition: number): Run[] {
  const header = entry.uint(0, 2) === TAG.fileEntry ? 176 : 216;
  const listStart = header + entry.uint(header - 8, 4);
  let list = entry.slice(listStart, entry.uint(header - 4, 4));
  let left = entry.uint(56, 8);
  const form = entry.uint(34, 2) & 7;
  if (form === ALLOCATION.embedded) return [{ start: entryStart + listStart, length: list.slice(0, left).length }];
  if (form !== ALLOCATION.short && form !== ALLOCATION.long) throw damaged("a UDF file has an unknown kind of extent");

  const runs: Run[] = [];
  for (let at = 0, hops = 0; left > 0;) {
    const length = at < list.length ? list.uint(at, 4) % 2 ** 30 : 0;
    if (length === 0) throw damaged("a UDF file is longer than its extents");
    const type = list.uint(at, 4) >>> 30;
    const start = form === ALLOCATION.long
      ? longAddress(disc, list, at)
      : address(disc, partition, list.uint(at + 4, 4));
    at += form === ALLOCATION.long ? 16 : 8;
    if (type === EXTENT.continuation) {
      if (++hops > MAX_CONTINUATIONS) throw damaged("a UDF file's extents continue without end");
      const more = readTagged(disc.source, start, "a UDF extent list", TAG.allocationExtent);
      list = more.slice(24, more.uint(20, 4));
      at = 0;
    } else {
      runs.push({ start: type === EXTENT.recorded ? start : undefined, length: Math.min(length, left) });
      left -= length;
    }
  }
  return runs;
}

function readData({ source }: Disc, runs: Run[], limit: number): Fields {
  const size = runs.reduce((sum, run) => sum + run.length, 0);
  if (size > limit) throw damaged(`a UDF folder or link claims ${size} bytes`);
  return new Fields(Buffer.concat(runs.map(({ start, length }) => {
    if (start === undefined) throw damaged("a UDF folder or link has a hole");
    return source.read(start, length, "a UDF folder or link").bytes;
  })));
}

function folderOf(disc: Disc, id: number, runs: Run[]): Folder {
  const read = (): Map<string, Node> => {
    const data = readData(disc, runs, MAX_FOLDER_BYTES);
    const children = new Map<string, Node>();
    for (let at = 0; at < data.length;) {
      const record = data.slice(at, data.length - at);
      checkTag(record, "a UDF file name", [TAG.fileIdentifier]);
      const nameStart = 38 + record.uint(36, 2);
      const name = decodeName(record.slice(nameStart, record.uint(19, 1)));
      at += (nameStart + record.uint(19, 1) + 3) & ~3;
      if (record.uint(18, 1) & DELETED_OR_PARENT || !isUsableName(name) || children.has(name)) continue;
      children.set(name, readNode(disc, record.slice(20, 16)));
    }
    return children;
  };
  return { kind: "folder", id, read };
}

/** Path components, ECMA-167 4/14.16.1: types 1 and 2 are the root, 3 the parent, 4 this folder and 5 a name. */
function linkTarget(data: Fields): string {
  let path = "";
  for (let at = 0; at < data.length; at += 4 + data.uint(at + 1, 1)) {
    const type = data.uint(at, 1);
    if (type <= 2) path = "/";
    else path += `${type === 3 ? ".." : type === 4 ? "." : decodeName(data.slice(at + 4, data.uint(at + 1, 1)))}/`;
  }
  return path;
}
