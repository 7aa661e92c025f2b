// Finds the line on which a fleet file writes a key. It follows nesting but does not validate syntax, because the file
// has loaded already.
import { type Fault, lineAt, type Path } from "./fault.ts";

/** A node in the tree of the key paths that are being looked for. */
interface Sought {
  readonly inner: Map<string, Sought>;
  offset?: number;
}

const MOST_LOCATED = 200;
/** Scanning a longer file would stall a running service, so it gets a plain text search for each key of the path. */
const MOST_SCANNED = 1 << 20;
const QUOTED = String.raw`"[^"\\\n]*(?:\\.[^"\\\n]*)*"|'[^'\\\n]*(?:\\.[^'\\\n]*)*'`;
const CODE_TOKEN = new RegExp(
  [
    /\/\/.*|\/\*[^]*?\*\//.source,
    String.raw`(?<word>${QUOTED}|[\w$]+)(?<sign>\s*(?::|=(?![=>])))?`,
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
  const paths = faults.slice(0, MOST_LOCATED).map((fault) => fault.file ? [] : fault.path);
  const offsets = text.length > MOST_SCANNED ? paths.map((path) => search(path, text)) : scan(paths, file, text);
  return faults.map((fault, place) => {
    const offset = offsets[place];
    return fault.file ? fault : { ...fault, file, line: offset === undefined ? undefined : lineAt(text, offset) };
  });
}

function search(path: Path, text: string): number | undefined {
  let offset: number | undefined;
  for (const key of path) {
    if (typeof key === "number") continue;
    const pattern = new RegExp(`(?<![\\w-])["']?${RegExp.escape(key)}["']?\\s*:`, "g");
    pattern.lastIndex = (offset ?? -1) + 1;
    const found = pattern.exec(text);
    if (!found) break;
    offset = found.index;
  }
  return offset;
}

function scan(paths: readonly Path[], file: string, text: string): (number | undefined)[] {
  const top: Sought = { inner: new Map() };
  const trails = paths.map((path) => {
    let outer = top;
    return path.map(String).map((key) => {
      if (!outer.inner.has(key)) outer.inner.set(key, { inner: new Map() });
      return outer = outer.inner.get(key)!;
    });
  });
  if (top.inner.size > 0) (/\.ya?ml$/i.test(file) ? scanYaml : scanCode)(text, top);
  return trails.map((trail) => trail.findLast(({ offset }) => offset !== undefined)?.offset);
}

function meet(outer: Sought | undefined, key: string, offset: number): Sought | undefined {
  const sought = outer?.inner.get(/^["']/.test(key) ? key.slice(1, -1) : key);
  if (sought) sought.offset ??= offset;
  return sought;
}

/** TypeScript, JavaScript and JSON. A constant with the name of a top-level key is assumed to be that key's value. */
function scanCode(text: string, top: Sought): void {
  /** `entry` is the key or item that is being read, and `items` counts those of a list. */
  const open: { bracket: string; own?: Sought; entry?: Sought; items: number; isAtStart: boolean }[] = [
    { bracket: "", entry: top, items: 0, isAtStart: false },
  ];
  for (const { 0: token, index, groups } of text.matchAll(CODE_TOKEN)) {
    if (token.startsWith("/")) continue;
    const frame = open.at(-1)!;
    const { word, sign } = groups!;
    if (frame.bracket === "") {
      if (sign) frame.entry = meet(top, word, index) ?? (sign.endsWith(":") ? top : frame.entry);
      else if (/^(;|const|let|var|export)$/.test(token)) frame.entry = top;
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
function scanYaml(text: string, top: Sought): void {
  /** `item` is set for an entry of a list. */
  const open: { column: number; sought?: Sought; item?: number }[] = [{ column: -1, sought: top }];
  for (const { index, groups } of text.matchAll(YAML_LINE)) {
    const { lead, key } = groups!;
    for (let column = lead.indexOf("-"); column >= 0; column = lead.indexOf("-", column + 1)) {
      while (open.at(-1)!.column > column) open.pop();
      const last = open.at(-1)!;
      const item = last.column === column && last.item !== undefined ? open.pop()!.item! + 1 : 0;
      open.push({ column, item, sought: meet(open.at(-1)!.sought, String(item), index) });
    }
    if (key === undefined) continue;
    while (open.at(-1)!.column >= lead.length) open.pop();
    open.push({ column: lead.length, sought: meet(open.at(-1)!.sought, key, index) });
  }
}
