// Finds the line on which a fleet file writes a key. It follows nesting but does not validate syntax, because the file
// has loaded already.
import { Buffer } from "node:buffer";
import type { Fault, Path } from "./fault.ts";

/**
 * The line of every key that a file writes, in a form that is quick to send and to search. It is a hash table in
 * base64, whose slots are two 32-bit numbers: the hash of a key's path, and its line. A key on the same line as its
 * parent is left out.
 */
export type LineTable = string;

/** A key that the scan has met. */
interface Key {
  readonly hash: number;
  readonly line: number;
}

/** Notes a key inside `outer`, at an offset that is no lower than the one before. */
type Meet = (outer: Key | undefined, name: string, offset: number) => Key | undefined;

const TOP: Key = { hash: 0x811c9dc5 | 0, line: 0 };
const MOST_LOCATED = 200;
/** An unused byte after the two numbers makes a slot a whole number of base64 groups, so it can be decoded alone. */
const SLOT_BYTES = 9;
const SLOT_CHARACTERS = 12;
const QUOTED = String.raw`"[^"\\\n]*(?:\\.[^"\\\n]*)*"|'[^'\\\n]*(?:\\.[^'\\\n]*)*'`;
const CODE_TOKEN = new RegExp(
  [
    /\/\/.*|\/\*[^]*?\*\//.source,
    String.raw`(${QUOTED}|[\w$]+)(\s*(?::|=(?![=>])))?`,
    /`[^`\\]*(?:\\[^][^`\\]*)*`/.source,
    /\.\.\.|[{}[\](),;]/.source,
  ].join("|"),
  "g",
);
const YAML_LINE = new RegExp(
  String.raw`^(?<lead> *(?:-(?: +|$))*)(?:(?<key>${QUOTED}|[^\s#].*?) *:(?!\S)|[^\s#]|$)`,
  "gm",
);

/** Adds the file and the line to faults. A key that code generates gets the line of its nearest written-out parent. */
export function withLines(faults: readonly Fault[], file: string, text: string): Fault[] {
  const sections = sectionsOf(faults);
  return withLinesFrom(tabulateLines(file, sections.length > 0 ? text : "", sections), faults, file);
}

/** {@link withLines} with a table that was made beforehand. Its cost does not depend on the size of the file. */
export function withLinesFrom(table: LineTable, faults: readonly Fault[], file: string): Fault[] {
  return faults.map((fault, place) =>
    fault.file ? fault : { ...fault, file, line: place < MOST_LOCATED ? lineOf(fault.path, table) : undefined }
  );
}

/** The top-level keys that the faults are under. */
export function sectionsOf(faults: readonly Fault[]): string[] {
  return faults.slice(0, MOST_LOCATED).flatMap(({ file, path }) => file ? [] : path.slice(0, 1).map(String));
}

/** In code, a constant with one of the names in `sections` is taken to be the value of that top-level key. */
export function tabulateLines(file: string, text: string, sections: readonly string[]): LineTable {
  const lines = new Map<number, number>();
  let [line, lineEnd] = [0, -1];
  const meet: Meet = (outer, name, offset) => {
    if (!outer) return undefined;
    for (; lineEnd < offset; line++) lineEnd = text.indexOf("\n", lineEnd + 1) >>> 0;
    const hash = hashOf(outer.hash, name[0] === '"' || name[0] === "'" ? name.slice(1, -1) : name);
    const first = lines.get(hash);
    if (first === undefined && line !== outer.line) lines.set(hash, line);
    return { hash, line: first ?? line };
  };
  if (/\.ya?ml$/i.test(file)) scanYaml(text, meet);
  else scanCode(text, meet, sections);
  const slots = Math.ceil(lines.size * 1.25) + 1;
  const table = Buffer.alloc(slots * SLOT_BYTES);
  for (const [hash, line] of lines) {
    let slot = (hash >>> 0) % slots;
    while (table.readUInt32LE(slot * SLOT_BYTES + 4) !== 0) slot = (slot + 1) % slots;
    table.writeUInt32LE(line, table.writeInt32LE(hash, slot * SLOT_BYTES));
  }
  return table.toString("base64");
}

function lineOf(path: Path, table: LineTable): number | undefined {
  const slots = table.length / SLOT_CHARACTERS;
  let [hash, found] = [TOP.hash, undefined as number | undefined];
  for (const key of path) {
    hash = hashOf(hash, String(key));
    for (let slot = (hash >>> 0) % slots;; slot = (slot + 1) % slots) {
      const bytes = Buffer.from(table.slice(slot * SLOT_CHARACTERS, (slot + 1) * SLOT_CHARACTERS), "base64");
      const line = bytes.readUInt32LE(4);
      if (line === 0) break;
      if (bytes.readInt32LE(0) === hash) found = line;
    }
  }
  return found;
}

/** FNV-1a, continued from the hash of the parent's path, and mixed so that similar paths get distant slots. */
function hashOf(outer: number, name: string): number {
  let hash = outer;
  for (let at = 0; at < name.length; at++) hash = Math.imul(hash ^ name.charCodeAt(at), 0x01000193);
  hash = Math.imul(hash ^ hash >>> 16, 0x85ebca6b);
  return hash ^ hash >>> 13;
}

/** TypeScript, JavaScript and JSON. */
function scanCode(text: string, meet: Meet, sections: readonly string[]): void {
  /** `entry` is the key or item that is being read, and `items` counts those of a list. */
  const open: { bracket: string; own?: Key; entry?: Key; items: number; isAtStart: boolean }[] = [
    { bracket: "", entry: TOP, items: 0, isAtStart: false },
  ];
  for (const { 0: token, 1: word, 2: sign, index } of text.matchAll(CODE_TOKEN)) {
    if (token.startsWith("/")) continue;
    const frame = open.at(-1)!;
    if (frame.bracket === "") {
      if (sign) frame.entry = sections.includes(word) ? meet(TOP, word, index) : sign.endsWith(":") ? TOP : frame.entry;
      else if (/^(;|const|let|var|export)$/.test(token)) frame.entry = TOP;
    } else if (frame.isAtStart && frame.bracket === "[") {
      // A spread adds an unknown number of items, so later indexes are unknown.
      if (token === "...") frame.items = NaN;
      frame.entry = meet(frame.own, String(frame.items++), index);
    } else if (frame.isAtStart && frame.bracket === "{") {
      frame.entry = word ? meet(frame.own, word, index) : undefined;
    }
    frame.isAtStart = token === ",";
    if ("{[(".includes(token)) {
      open.push({ bracket: token, own: frame.entry, entry: frame.entry, items: 0, isAtStart: true });
    } else if ("}])".includes(token) && open.length > 1) open.pop();
  }
}

/** Uses indentation alone: a key nested inside one line, as in `a: { b: 1 }`, has its parent's line anyway. */
function scanYaml(text: string, meet: Meet): void {
  /** `item` is set for an entry of a list. */
  const open: { column: number; key?: Key; item?: number }[] = [{ column: -1, key: TOP }];
  for (const { index, groups } of text.matchAll(YAML_LINE)) {
    const { lead, key } = groups!;
    for (let column = lead.indexOf("-"); column >= 0; column = lead.indexOf("-", column + 1)) {
      while (open.at(-1)!.column > column) open.pop();
      const last = open.at(-1)!;
      const item = last.column === column && last.item !== undefined ? open.pop()!.item! + 1 : 0;
      open.push({ column, item, key: meet(open.at(-1)!.key, String(item), index) });
    }
    if (key === undefined) continue;
    while (open.at(-1)!.column >= lead.length) open.pop();
    open.push({ column: lead.length, key: meet(open.at(-1)!.key, key, index) });
  }
}
