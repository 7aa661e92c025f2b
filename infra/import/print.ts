import { basename } from "node:path";
import { printable } from "../../mod/text/printable.ts";
import type { Fleet } from "../types/mod.ts";
import { formatNote, type Note } from "./source.ts";

const WIDTH = 120;

export interface Imported {
  readonly file: string;
  readonly fleet: Fleet;
  readonly notes: readonly Note[];
  /** Remarks to print above parts of the fleet. */
  readonly marks: ReadonlyMap<object, string>;
}

export function printJson({ fleet }: Imported): string {
  return JSON.stringify(fleet, null, 2) + "\n";
}

/** Text from the source is always escaped by `literal` or `comment`, so it cannot become code. */
export function printTypeScript({ file, fleet, notes, marks }: Imported): string {
  const head = [comment(`Imported from ${basename(file)}.`)];
  if (notes.length) head.push("//", "// To review:");
  for (const note of notes) head.push(comment(`- ${formatNote(note)}`));
  const body = block(fleet, "", marks);
  return `${head.join("\n")}\n\nimport { defineFleet } from "bootloom";\n\nexport default defineFleet(${body});\n`;
}

function comment(text: string): string {
  return `// ${printable(text).trimEnd()}`;
}

function literal(text: string): string {
  const json = JSON.stringify(text).replace(
    /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu,
    (char) => `\\u{${char.codePointAt(0)!.toString(16)}}`,
  );
  if (!text.includes('"') || text.split('"').length <= text.split("'").length) return json;
  return `'${json.slice(1, -1).replace(/\\.|'/g, (part) => part === '\\"' ? '"' : part === "'" ? "\\'" : part)}'`;
}

/** Each member with the text that goes before it. */
function members(value: object): [string, unknown][] {
  if (Array.isArray(value)) return value.map((item) => ["", item]);
  return Object.entries(value).filter(([, item]) => item !== undefined).map(([key, item]) => {
    // Written plainly, this key would set the object's prototype.
    if (key === "__proto__") return ['["__proto__"]: ', item];
    return [`${/^([a-z_$][\w$]*|[1-9]\d{0,8})$/i.test(key) ? key : literal(key)}: `, item];
  });
}

/** The value on one line, if it fits in `room` columns. */
function inline(value: unknown, room: number, marks: Imported["marks"]): string | undefined {
  if (typeof value !== "object" || value === null) {
    const text = typeof value === "string" ? literal(value) : String(value);
    return text.length <= room ? text : undefined;
  }
  const [open, close] = Array.isArray(value) ? ["[", "]"] : ["{ ", " }"];
  let text = "";
  for (const [key, item] of members(value)) {
    text += (text ? ", " : open) + key;
    const part = marks.has(item as object) ? undefined : inline(item, room - text.length - close.length, marks);
    if (part === undefined) return undefined;
    text += part;
  }
  return text ? text + close : open.trim() + close.trim();
}

function block(value: unknown, indent: string, marks: Imported["marks"]): string {
  if (typeof value !== "object" || value === null) return inline(value, Infinity, marks)!;
  const inner = indent + "  ";
  const lines = members(value).map(([key, item]) => {
    const mark = marks.get(item as object);
    const lead = (mark ? `${inner}${comment(mark)}\n` : "") + inner + key;
    if (typeof item === "string" && /\n./.test(item)) {
      const parts = item.split("\n").map((line) => `${inner}  ${literal(line)},\n`);
      return `${lead}[\n${parts.join("")}${inner}].join("\\n"),\n`;
    }
    // The fleet's tables get a line for each entry, however short.
    const isTable = !indent && typeof item === "object" &&
      Object.values(item!).every((each) => typeof each === "object");
    const short = isTable ? undefined : inline(item, WIDTH - inner.length - key.length - 1, marks);
    return `${lead}${short ?? block(item, inner, marks)},\n`;
  });
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  return lines.length ? `${open}\n${lines.join("")}${indent}${close}` : open + close;
}
