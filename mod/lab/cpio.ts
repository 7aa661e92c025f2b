/** The "newc" cpio format, which Linux unpacks as its initial file system. */

export interface CpioEntry {
  /** Without a leading slash. Its folders are made as needed. */
  path: string;
  data: Uint8Array | string;
  /** Permission bits. Default 0o644. */
  mode?: number;
}

const FILE = 0o100000;
const FOLDER = 0o040000;

export function encodeCpio(entries: CpioEntry[]): Uint8Array {
  const encoder = new TextEncoder();
  const parts: Uint8Array[] = [];
  const folders = new Set<string>();
  const add = (path: string, mode: number, data: Uint8Array = new Uint8Array()): void => {
    const name = encoder.encode(`${path}\0`);
    // inode, mode, owner, group, links, time, size, four device numbers, name length, checksum
    const fields = [parts.length + 1, mode, 0, 0, 1, 0, data.length, 0, 0, 0, 0, name.length, 0];
    const header = encoder.encode("070701" + fields.map((field) => field.toString(16).padStart(8, "0")).join(""));
    parts.push(header, name, padding(header.length + name.length), data, padding(data.length));
  };
  for (const { path, data, mode = 0o644 } of entries) {
    for (const { index } of path.matchAll(/\//g)) {
      const folder = path.slice(0, index);
      if (!folders.has(folder)) add(folder, FOLDER | 0o755);
      folders.add(folder);
    }
    add(path, FILE | mode, typeof data === "string" ? encoder.encode(data) : data);
  }
  add("TRAILER!!!", 0);

  const archive = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    archive.set(part, offset);
    offset += part.length;
  }
  return archive;
}

function padding(length: number): Uint8Array {
  return new Uint8Array(-length & 3);
}
