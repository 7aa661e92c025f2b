import { readTextFile } from "../../mod/text/decode.ts";
import { messageOf, printable } from "../../mod/text/printable.ts";

/** An import that exceeds one of these is refused at once. */
export const LIMITS = { bytes: 32 * 1024 * 1024, nesting: 32, files: 1000, rules: 1000 } as const;

/** Line 0 stands for the file as a whole. */
export interface Place {
  readonly file: string;
  readonly line: number;
}

/** Something that the reader of an import must know: what was left out, changed or guessed. */
export interface Note extends Place {
  readonly message: string;
}

export interface Source {
  readonly file: string;
  readonly text: string;
}

export class SourceError extends Error {
  override name = "SourceError";

  constructor(place: Place, message: string) {
    super(formatNote({ ...place, message }));
  }
}

export function formatNote({ file, line, message }: Note): string {
  return printable(`${file}${line ? `:${line}` : ""}: ${message}`);
}

/** Quotes text from the source, shortened to fit in a message. */
export function quoted(text: string): string {
  return `"${text.length > 100 ? `${text.slice(0, 100)}...` : text}"`;
}

export function readSource(file: string, notes: Note[]): Source {
  try {
    // A pipe or a device has no size to check, and may never end.
    const { isFile, isDirectory } = Deno.statSync(file);
    if (!isFile && !isDirectory) throw new Error("it is not a regular file");
    const { text, encoding } = readTextFile(file, LIMITS.bytes);
    if (encoding === "windows-1252") {
      const line = text.slice(0, text.search(/\P{ASCII}/u)).split("\n").length;
      notes.push({
        file,
        line,
        message: "not UTF-8, so read as Windows-1252; if letters look wrong, save it as UTF-8",
      });
    }
    return { file, text };
  } catch (error) {
    throw new SourceError({ file, line: 0 }, error instanceof Deno.errors.NotFound ? "no such file" : messageOf(error));
  }
}

/** A name that a fleet accepts, as close to `text` as possible. Empty when none of it can be kept. */
export function safeName(text: string): string {
  if (/^[a-z0-9][\w.-]*$/i.test(text)) return text.slice(0, 240);
  const words = text.normalize("NFKD").replace(/\p{M}/gu, "").split(/[^\w.-]+/).filter(Boolean);
  return words.join("-").replace(/^[_.-]+/, "").slice(0, 240);
}
